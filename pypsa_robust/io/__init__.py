"""The one place that reads users' time-series files."""

from pypsa_robust.io.series import read_series

__all__ = ["read_series"]
