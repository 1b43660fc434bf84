"""Plots with matplotlib. Each takes optional axes and returns the axes that it drew on."""

from pypsa_robust.plot.day import dispatch, storage, uncertainty

__all__ = ["dispatch", "storage", "uncertainty"]
