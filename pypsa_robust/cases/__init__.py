"""Ready-made systems to try the package on."""

from pypsa_robust.cases.case import Case
from pypsa_robust.cases.paper import ieee30, ieee30_network
from pypsa_robust.cases.rts import rts_gmlc, rts_gmlc_wind

__all__ = ["Case", "ieee30", "ieee30_network", "rts_gmlc", "rts_gmlc_wind"]
