"""The command line: ``pypsa-robust assess | simulate | operate | audit | demo``."""

from pypsa_robust.cli.commands import main

__all__ = ["main"]
