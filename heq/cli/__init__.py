"""Options, help, progress, messages and exit codes. Nothing here touches pixels."""

from heq.cli.process import main

__all__ = ["main"]
