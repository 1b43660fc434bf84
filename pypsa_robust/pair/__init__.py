"""One generator and one store that share one signal: section III of the paper."""

from pypsa_robust.pair.closed_forms import Estimate, estimate_size, estimate_size_for
from pypsa_robust.pair.pair import Pair
from pypsa_robust.uncertainty.signal import Signal

__all__ = ["Estimate", "Pair", "Signal", "estimate_size", "estimate_size_for"]
