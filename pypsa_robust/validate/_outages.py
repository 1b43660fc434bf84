"""Take branches out one at a time, and solve the power flow again."""

from collections import Counter
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypsa_robust.validate._power_flow import areas, power_flow
from pypsa_robust.validate._tables import Array, Assets, Network, readings

_KINDS = ("Line", "Transformer")


class Outages(NamedTuple):
    """Arrays over the active lines, then the active transformers."""

    labels: Array
    asked: Array
    factor: Array
    circuits: Array  # 1 for a branch that is only ever lost whole


def read_outages(
    n: Network, branch_outages: bool | Collection[Any] | None, emergency_rating: Any, single: bool
) -> Outages | None:
    """Match the arguments to branches. Return None if no outages are asked for."""
    is_flag = isinstance(branch_outages, bool | np.bool_)
    if branch_outages is None or (is_flag and not branch_outages):
        return None
    active = [(kind, name) for kind in _KINDS for name in Assets(n, kind).names]
    known = {(kind, name) for kind in _KINDS for name in n.components[kind].static.index}
    named = set(active) if is_flag else _read_names(branch_outages, known)
    if inactive := named.difference(active):
        kind, name = min(inactive)
        raise ValueError(f"branch_outages names the inactive {kind} {name!r}. Leave it out.")
    uses = Counter(name for _, name in known)
    labels = [f"{kind}:{name}" if uses[name] > 1 else name for kind, name in active]
    factors = _read_factors(emergency_rating, known)
    circuits = np.concatenate([Assets(n, kind).static("num_parallel") for kind in _KINDS])
    return Outages(
        np.array(labels, dtype=object),
        np.array([branch in named for branch in active], dtype=bool),
        np.array([factors.get(branch, 1.0) for branch in active], dtype=float),
        np.where((circuits >= 2) & single, circuits, 1.0),
    )


def worst_flows(
    outages: Outages, ends: Array, impedance: Array, shift: Array, injection: Array, free: Array
) -> tuple[Array, Array]:
    """Return the largest absolute flow after an outage, and the position of the lost branch.

    Both are snapshots by branches. The position is -1 where the area has no other branch to lose.
    The flow on a branch that has lost a circuit is scaled up to its whole rating.
    """
    count, area = areas(ends, len(free))
    worst, cause = np.full(shift.shape, -1.0), np.full(shift.shape, -1)
    for lost in np.flatnonzero(outages.asked):
        left = np.arange(len(impedance)) != lost
        inside = area == area[ends[0, lost]]
        if (circuits := outages.circuits[lost]) > 1:
            weaker = np.where(left, 1.0, circuits / (circuits - 1))
            flow = np.abs(power_flow(ends, impedance * weaker, shift, injection, free) * weaker)
            flow[:, ~inside[ends[0]]] = -1.0
            cause[flow > worst] = lost
            np.maximum(worst, flow, out=worst)
        splits = areas(ends[:, left], len(free))[0] > count
        left &= inside[ends[0]]
        if splits or not left.any():
            continue
        flow = np.full(shift.shape, -1.0)
        try:
            flow[:, left] = np.abs(
                power_flow(ends[:, left], impedance[left], shift[:, left], injection, free & inside)
            )
        except ValueError as error:
            raise ValueError(
                f"Without the branch {outages.labels[lost]!r}, the impedances around a loop "
                "cancel. Correct them, or leave it out of branch_outages."
            ) from error
        flow[np.isnan(flow)] = np.inf
        cause[flow > worst] = lost
        np.maximum(worst, flow, out=worst)
    return np.maximum(worst, 0.0), cause


def _read_names(labels: Any, known: set[tuple[str, str]]) -> set[tuple[str, str]]:
    if not isinstance(labels, Collection):
        raise TypeError(f"branch_outages must be True or a list of branches, got {labels!r}.")
    alone = isinstance(labels, str) or (isinstance(labels, tuple) and labels in known)
    return {_resolve(label, known, "branch_outages") for label in ([labels] if alone else labels)}


def _read_factors(rating: Any, known: set[tuple[str, str]]) -> dict[tuple[str, str], float]:
    if not isinstance(rating, pd.Series | Mapping):
        return dict.fromkeys(known, _factor(rating, "emergency_rating"))
    factors = {}
    for label, value in rating.items():
        kind, name = _resolve(label, known, "emergency_rating")
        if (kind, name) in factors:
            raise ValueError(f"emergency_rating names {kind} {name!r} twice. Keep one entry.")
        factors[kind, name] = _factor(value, f"emergency_rating of {kind} {name!r}")
    return factors


def _factor(value: Any, title: str) -> float:
    if not (isinstance(value, Real) and float(value) > 0):
        raise ValueError(f"{title} must be a factor above 0, such as 1.2, got {value!r}.")
    return float(value)


def _resolve(label: object, known: set[tuple[str, str]], argument: str) -> tuple[str, str]:
    """Return the branch that a bare name, a pair or a "Component:name" string stands for."""
    for reading in readings(label, _KINDS):
        if reading in known:
            return reading
    raise ValueError(
        f"{argument} names {label!r}, which is no Line or Transformer. Use a name from n.lines "
        "or n.transformers."
    )
