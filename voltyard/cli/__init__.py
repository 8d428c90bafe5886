"""The command line. `app` declares every command, and the other modules do the commands' work."""

from voltyard.cli.app import main

__all__ = ["main"]
