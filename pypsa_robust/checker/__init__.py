"""Check a certificate against a network and a set. `docs/checker.md` specifies it.

Only this folder and `validate/` must be right for a certificate to be true. They import nothing
else of the package, so whatever finds a certificate can at worst have it refused.
"""

from pypsa_robust.checker._check import check
from pypsa_robust.checker._energy import Energy
from pypsa_robust.checker._inputs import Certificate, Pair, RefusedError, Stated, StatedSet

__all__ = ["Certificate", "Energy", "Pair", "RefusedError", "Stated", "StatedSet", "check"]
