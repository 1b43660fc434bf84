"""The set of paths that wind, sun and load may take."""

from pypsa_robust.uncertainty.sets import UncertaintySet
from pypsa_robust.uncertainty.totals import Total

__all__ = ["Total", "UncertaintySet"]
