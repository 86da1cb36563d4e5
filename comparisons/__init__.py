"""The comparison harness, the studies and the `sgas` command."""
