"""The command line. Results go to standard output; progress, warnings and errors to the other."""

from bayesnar.cli.commands import main

__all__ = ["main"]
