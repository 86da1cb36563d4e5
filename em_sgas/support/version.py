"""The release. Packaging reads it from here."""

__version__ = "0.5.1.dev0"
