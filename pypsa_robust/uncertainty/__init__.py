"""The set of paths that wind, sun and load may take."""

from pypsa_robust.uncertainty.bands import set_from_percent, set_from_quantiles
from pypsa_robust.uncertainty.fit import FittedUncertainty, fit_uncertainty
from pypsa_robust.uncertainty.sets import UncertaintySet
from pypsa_robust.uncertainty.stated_bounds import Total

__all__ = [
    "FittedUncertainty",
    "Total",
    "UncertaintySet",
    "fit_uncertainty",
    "set_from_percent",
    "set_from_quantiles",
]
