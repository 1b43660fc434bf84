"""The command line: ``pypsa-robust assess | simulate | operate | demo``."""

from pypsa_robust.cli.commands import main

__all__ = ["main"]
