"""Digest a day's inputs, so that one folder cannot mix two backtests.

Users hold files with these digests. What goes into them must not change for the same inputs.
"""

from typing import NamedTuple

import pypsa

from pypsa_robust.backtesting.day import DayTask
from pypsa_robust.files.digest import changed_options, digest, exact, network_curves, network_tables

#: The options of release 0.1.0, which always count. Never add to these.
_FIRST_OPTIONS = (
    "curtailment",
    "policy",
    "zones",
    "units",
    "load_shedding",
    "final_level",
    "commitment",
    "commitment_block",
    "share_block",
    "speeds",
)


class Fingerprint(NamedTuple):
    inputs: str
    details: str  # of what `inputs` misses; files of release 0.1.0 do not have it


def fingerprint(task: DayTask) -> Fingerprint:
    """A network that a function builds counts by the function's name and bound arguments."""
    first = {name: getattr(task.options, name) for name in _FIRST_OPTIONS}
    options = [dict(task.fit_options), dict(task.solver_options)]
    if isinstance(task.network, pypsa.Network):
        network, extra = network_tables(task.network), network_curves(task.network)
    else:
        network = getattr(getattr(task.network, "func", task.network), "__qualname__", "")
        extra = exact(task.network)
    tables = (task.past_forecast, task.past_actual, task.forecast, task.actual)
    later = {k: v for k, v in changed_options(task.options).items() if k not in first}
    if task.curtailment_cost:
        later["curtailment_cost"] = task.curtailment_cost
    if task.states is not None:
        later["states"] = task.states
    inputs = [network, tables, task.methods, first | later, *options]
    return Fingerprint(digest(inputs), digest([extra, exact([first, options])]))
