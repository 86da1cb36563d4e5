"""The measurements of `sgas study speed`."""
