"""The command line."""

from bayesdeg.cli.app import main

__all__ = ["main"]
