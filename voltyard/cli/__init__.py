"""The command line."""

from voltyard.cli.app import main

__all__ = ["main"]
