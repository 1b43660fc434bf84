"""Replay a dispatch against the physics of its network.

Nothing here imports the rest of the package or calls PyPSA's model or power flow, so a mistake
made in planning or dispatching is not made a second time in checking.
"""

from pypsa_robust.validate._replay import validate
from pypsa_robust.validate._result import Validation

__all__ = ["Validation", "validate"]
