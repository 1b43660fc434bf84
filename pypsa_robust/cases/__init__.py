"""Ready-made systems to try the package on."""

from pypsa_robust.cases.case import Case, ieee30
from pypsa_robust.cases.network import ieee30_network

__all__ = ["Case", "ieee30", "ieee30_network"]
