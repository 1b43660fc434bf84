"""Take units out one at a time, and see whether the others have the room to replace them."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pypsa_robust.validate._power_flow import areas
from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, Network

_KINDS = ("Generator", "Link")


def read_lost_units(n: Network, names: Collection[Any] | None) -> list[tuple[str, str]]:
    """Match bare names, pairs and "Component:name" strings to active generators and links."""
    if names is None:
        return []
    if not isinstance(names, Collection):
        raise TypeError(f"unit_outages must be a list of generators or links, got {names!r}.")
    known, lost = {(kind, name) for kind in _KINDS for name in Assets(n, kind).names}, []
    for label in [names] if isinstance(names, str) else names:
        text = ":".join(map(str, label)) if isinstance(label, tuple | list) else str(label)
        prefix, _, name = text.partition(":")
        found = ({(kind, text) for kind in _KINDS} & known) or ({(prefix, name)} & known)
        if len(found) != 1:
            raise ValueError(
                f"unit_outages names {label!r}, which is not exactly one active Generator or "
                "Link. Write 'Generator:name' or 'Link:name'."
            )
        lost.append(found.pop())
    return lost


def check_reserve(found: Findings, n: Network, lost: list[tuple[str, str]], hours: Array) -> None:
    """Flag the MW by which some area is short after a loss, however the others move.

    The other checks must have run, since they record the room that each limit leaves.
    """
    if not lost:
        return
    groups = [own for c in (*_KINDS, "StorageUnit", "Store") if (own := Assets(n, c))]
    moves = [_moves(found, own, hours) for own in groups]
    least, most = (np.hstack([move[end] for move in moves]) for end in (0, 1))
    area = bus_areas(n)
    delivery = np.concatenate([_delivery(own, area, len(hours)) for own in groups], axis=2)
    everyone = [(own.component, name) for own in groups for name in own.names]
    for units in (own for own in groups if own.component in _KINDS):
        power = units.output("p0" if units.component == "Link" else "p")
        short = np.zeros_like(power)
        for i, name in enumerate(units.names):
            if (units.component, name) in lost:
                low, high, at = least.copy(), most.copy(), everyone.index((units.component, name))
                low[:, at] = high[:, at] = -power[:, i]
                short[:, i] = _least_shortage(delivery, low, high)
        found.flag("reserve", units, short)


def bus_areas(n: Network) -> Array:
    """Return the synchronous area of each bus."""
    branches = [Assets(n, kind) for kind in ("Line", "Transformer")]
    ends = np.hstack([[own.buses("0"), own.buses("1")] for own in branches])
    return areas(ends.astype(int), len(n.components["Bus"].static))[1]


def _delivery(assets: Assets, area: Array, snapshots: int) -> Array:
    """The MW that each area gets for one more of each asset, as snapshots by areas by assets."""
    delivery, each = np.zeros((snapshots, area.max() + 1, len(assets))), np.arange(len(assets))
    if assets.component != "Link":
        delivery[:, area[assets.buses()], each] = assets.static("sign")
        return delivery
    delivery[:, area[assets.buses("0")], each] = -1.0
    for port in set(assets.suffixes("bus")) - {"", "0"}:
        bus, efficiency = assets.buses(port), "efficiency" + ("" if port == "1" else port)
        delivery[:, area[bus], each] += np.where(bus >= 0, assets.series(efficiency), 0.0)
    return delivery


def _moves(found: Findings, assets: Assets, hours: Array) -> tuple[Array, Array]:
    """How far each asset's power can fall and rise within the same snapshot."""
    fixed = ~np.isnan(assets.series("p_set"))
    if assets.component in _KINDS:
        limits = [found.room(x, assets) for x in (f"{assets.component.lower()} range", "ramp")]
        down, up = np.where(fixed, 0.0, np.minimum(limits[0], limits[1]).clip(0))
        return -down, up
    spare = found.room("storage level", assets)[0].clip(0) / hours
    if assets.component == "StorageUnit":
        charging, into = (-assets.output("p")).clip(0), assets.series("efficiency_store")
        stopped = np.minimum(charging, spare / np.where(into > 0, into, 1.0))
        spare = stopped + (spare - stopped * into) * assets.series("efficiency_dispatch")
    up = np.where(fixed, 0.0, np.minimum(spare, found.room("storage power", assets)[1]).clip(0))
    return np.zeros_like(up), up


def _least_shortage(delivery: Array, low: Array, high: Array) -> Array:
    """Solve every snapshot in one linear program, with a shortage variable for each area."""
    snapshots, count, _ = delivery.shape
    t, area, asset = np.nonzero(delivery)
    cells = t * count + area, t * low.shape[1] + asset
    given = sparse.csr_matrix((delivery[t, area, asset], cells), (snapshots * count, low.size))
    rows = given.shape[0]
    solved = linprog(
        np.append(np.zeros(low.size), np.ones(rows)),
        -sparse.hstack([given, sparse.identity(rows)]),
        np.zeros(rows),
        bounds=np.column_stack([np.append(low, [0] * rows), np.append(high, [np.inf] * rows)]),
    )
    if not solved.success:
        return np.full(snapshots, np.nan)
    return np.asarray(solved.x[low.size :].reshape(snapshots, count).sum(axis=1))
