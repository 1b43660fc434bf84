"""Read the outages to be covered, and work out where a lost branch's flow goes."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import listing
from pypsa_robust.grid.branches import areas_of, kirchhoff_laws
from pypsa_robust.grid.model import Branches, Grid, Outages, Topology
from pypsa_robust.grid.names import resolve
from pypsa_robust.options import Options

#: Branches times outages, past which their factors outgrow a common machine.
MOST_OUTAGE_FACTORS = 80_000_000
#: If less than this part of a transfer between a branch's ends avoids it, it may be a bridge.
_DETOUR = 1e-5


def read_outages(branches: Branches, topology: Topology, options: Options) -> Outages:
    among = {"Line": branches.names[branches.is_line]}
    among["Transformer"] = branches.names[~branches.is_line]
    count, choice = len(branches.names), options.branch_outages
    if isinstance(choice, bool | np.bool_):
        asked = np.arange(count if choice else 0)
    else:
        alone = isinstance(choice, str) or _is_pair(choice)
        names = [choice] if alone else choice
        asked = np.unique([_position(x, among, "branch_outages") for x in names]).astype(np.intp)
    if count * len(asked) > MOST_OUTAGE_FACTORS:
        raise ValueError(
            f"The network is too large: {count * len(asked):,} branches times outages, past the "
            f"limit of {MOST_OUTAGE_FACTORS:,}. Name fewer in branch_outages, or cluster it."
        )
    emergency = _emergency_factors(options.emergency_rating, among)
    whole, islands = _outage_factors(branches, topology, asked)
    several = asked[(branches.circuits[asked] >= 2) & bool(options.circuit_outages)]
    partial = _circuit_factors(branches, topology, several, (emergency < 1).any())
    return Outages(
        lost=np.append(asked[~islands], several),
        is_partial=np.repeat([False, True], [(~islands).sum(), len(several)]),
        islanding=asked[islands],
        factors=np.hstack([whole[:, ~islands], partial]),
        emergency=emergency,
    )


def without_outages(grid: Grid) -> Grid:
    """The grid with no loss of a branch or a unit to be covered."""
    outages = replace(grid.outages, lost=grid.outages.lost[:0], factors=grid.outages.factors[:, :0])
    units = replace(grid.units, trips=np.zeros_like(grid.units.trips))
    return replace(grid, outages=outages, units=units)


def not_covered(grid: Grid) -> list[str]:
    """Sentences on the branches whose loss was asked for, and splits an area."""
    outages, labels, notes = grid.outages, grid.branches.labels, []
    if len(bridges := labels[np.setdiff1d(outages.islanding, outages.lost)]):
        notes.append(f"Not covered, as their loss splits the grid: {listing(bridges)}.")
    if len(bridges := labels[np.intersect1d(outages.islanding, outages.lost)]):
        notes.append(f"Only the loss of one circuit is covered for {listing(bridges)}.")
    return notes


def named_pairs(branches: Branches, at: Any) -> list[tuple[str, str]]:
    """Some branches as ``(component, name)``."""
    components = np.where(branches.is_line, "Line", "Transformer")[at].tolist()
    return list(zip(components, branches.names[at], strict=True))


def _is_pair(name: Any) -> bool:
    return isinstance(name, tuple) and len(name) == 2 and name[0] in ("Line", "Transformer")


def _position(name: Any, among: Mapping[str, pd.Index], what: str) -> int:
    """As in PyPSA, a bare name is that of a line, if there is one."""
    text = ":".join(map(str, name)) if isinstance(name, tuple | list) else str(name)
    component, own = ("Line", text) if text in among["Line"] else resolve(text, among, what)
    return int(among[component].get_loc(own) + len(among["Line"]) * (component != "Line"))


def _emergency_factors(rating: Any, among: Mapping[str, pd.Index]) -> Floats:
    factors = np.full(sum(map(len, among.values())), np.nan)
    if not isinstance(rating, pd.Series | Mapping):
        return np.full(len(factors), _factor(rating, "emergency_rating"))
    for name, value in rating.items():
        if not np.isnan(factors[at := _position(name, among, "emergency_rating")]):
            raise ValueError(f"emergency_rating names {name!r} twice. Keep one entry.")
        factors[at] = _factor(value, f"emergency_rating of {name!r}")
    return np.nan_to_num(factors, nan=1.0)


def _factor(value: Any, what: str) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{what} must be a finite factor above 0, such as 1.2, not {value!r}.")
    return float(value)


def _circuit_factors(branches: Branches, topology: Topology, lost: Ints, derated: Any) -> Floats:
    """The same for the loss of one of m circuits, whose branch takes h of a transfer across it.

    With h from 0 to 1, each other flow lies between the intact one and that after the whole loss.
    It then needs no limit of its own, unless some rating is lower after an outage.
    """
    factors = topology.factors[:, branches.start[lost]] - topology.factors[:, branches.end[lost]]
    own = np.arange(len(factors))[:, None] == lost
    taken = (factors * own).sum(axis=0)
    needed = own | derated | (np.abs(taken - 0.5) > 0.5 + 1e-9)
    return np.asarray(factors * needed / (branches.circuits[lost] - taken))


def _outage_factors(branches: Branches, topology: Topology, asked: Ints) -> tuple[Floats, Bools]:
    """The part of each lost flow that each branch takes over, and the losses that split an area."""
    start, end, columns = branches.start[asked], branches.end[asked], np.arange(len(asked))
    factors = topology.factors[:, start] - topology.factors[:, end]
    detour = 1 - factors[asked, columns]
    doubtful, islands = np.abs(detour) < _DETOUR, np.zeros(len(asked), bool)
    factors /= np.where(doubtful, 1.0, detour)
    for column in np.flatnonzero(doubtful):
        taken = _rerouted(branches, len(topology.buses), asked[column])
        islands[column] = taken is None
        factors[:, column] = 0.0 if taken is None else taken
    factors[asked, columns] = 0.0
    factors[np.abs(factors) < 1e-12] = 0.0
    return factors, islands


def _rerouted(branches: Branches, buses: int, lost: int) -> Floats | None:
    """The flows of a MW between a branch's ends without it; None if there is no other way."""
    left = np.flatnonzero(np.arange(len(branches.names)) != lost)
    start, end = branches.start[left], branches.end[left]
    area = areas_of(start, end, buses)
    if area[branches.start[lost]] != area[branches.end[lost]]:
        return None
    inner = np.setdiff1d(np.arange(buses), np.unique(area, return_index=True)[1])
    sent = (inner == branches.start[lost]) * 1.0 - (inner == branches.end[lost])
    flows = np.zeros(len(branches.names))
    try:
        laws = kirchhoff_laws(start, end, branches.impedance[left], buses, inner)
        flows[left] = laws.solve(np.append(np.zeros(len(left)), sent))[: len(left)]
    except RuntimeError:
        raise ValueError(
            f"Without the branch {branches.labels[lost]!r}, the impedances around a loop cancel. "
            "Correct them, or leave it out of branch_outages."
        ) from None
    return flows


def outages_in_model(n: pypsa.Network) -> list[tuple[str, str]]:
    """The outages for which `optimize_security_constrained` has put rows into the model."""
    found: dict[tuple[str, str], None] = {}
    for name, rows in n.model.constraints.items():
        for component in ("Line", "Transformer"):
            if f"-security-for-{component}-outage-" in name:
                found |= dict.fromkeys((component, x) for x in rows.indexes[f"{component}-outage"])
    return list(found)


def outage_keywords(grid: Grid) -> dict[str, Any]:
    """The outages to be covered, as `validate` takes them."""
    units, keywords = grid.units, dict[str, Any]()
    if grid.outages:
        every = named_pairs(grid.branches, slice(None))
        keywords["branch_outages"] = named_pairs(grid.branches, grid.outages.lost)
        keywords["emergency_rating"] = dict(zip(every, grid.outages.emergency, strict=True))
        keywords["circuit_outages"] = bool(grid.outages.is_partial.any())
    lost = units.by_component(units.trips)
    return keywords | {"unit_outages": [(c, name) for c, own in lost for name in units.names[own]]}
