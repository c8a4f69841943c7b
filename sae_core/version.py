"""The release number, which the build reads and every atlas records."""

__version__ = "0.1.0"
