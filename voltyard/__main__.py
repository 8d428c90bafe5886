"""Runs the command line as `python -m voltyard`."""

from voltyard.cli import main

main()
