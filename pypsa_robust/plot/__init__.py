"""Plots with matplotlib. Each takes optional axes and returns the axes that it drew on."""

from pypsa_robust.plot.audits import calendar
from pypsa_robust.plot.branches import lines
from pypsa_robust.plot.map import margins
from pypsa_robust.plot.results import dispatch, shares, storage
from pypsa_robust.plot.sets import leaf, storage_by_horizon, uncertainty, witness

__all__ = [
    "calendar",
    "dispatch",
    "leaf",
    "lines",
    "margins",
    "shares",
    "storage",
    "storage_by_horizon",
    "uncertainty",
    "witness",
]
