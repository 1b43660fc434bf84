"""Ready-made systems to try the package on."""

from pypsa_robust.cases.case import Case, ieee30
from pypsa_robust.cases.network import ieee30_network
from pypsa_robust.cases.rts import rts_gmlc, rts_gmlc_wind

__all__ = ["Case", "ieee30", "ieee30_network", "rts_gmlc", "rts_gmlc_wind"]
