"""Plots with matplotlib. Each takes optional axes and returns the axes that it drew on."""

from pypsa_robust.plot.day import dispatch, storage, uncertainty
from pypsa_robust.plot.plan import lines, shares
from pypsa_robust.plot.theory import leaf, storage_by_horizon, witness

__all__ = [
    "dispatch",
    "leaf",
    "lines",
    "shares",
    "storage",
    "storage_by_horizon",
    "uncertainty",
    "witness",
]
