"""The package's version. The build reads it from this file. CITATION.cff and the changelog repeat it."""

__version__ = "0.2.0"
