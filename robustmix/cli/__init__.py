"""The `robustmix` command: argument parsing and terminal output, nothing else."""

from robustmix.cli.app import main

__all__ = ["main"]
