"""The `gridbound` command. Whatever is slow to import loads inside the command that needs it."""

from .running import main

__all__ = ["main"]
