"""The `newtonmodel` command."""

from newtonmodel.cli.entry import main

__all__ = ["main"]
