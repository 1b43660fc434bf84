"""Check the balance, and the flows on lines and transformers from a DC power flow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pypsa_robust.validate._outages import Outages, worst_flows
from pypsa_robust.validate._power_flow import areas, power_flow, usable_impedance
from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._tables import Array, Assets, Network, listing, scale


class Branches(NamedTuple):
    """Lines or transformers. Impedances are in radians per MW and angles in radians."""

    assets: Assets
    reactance: Array
    resistance: Array
    capacity: Array
    shift: Array
    max_angle: Array

    @property
    def rating(self) -> Array:
        """The limit on the flow in MW, by snapshot."""
        return scale(self.assets.series("s_max_pu"), self.capacity)


class Wires(NamedTuple):
    """All lines and then all transformers, with their flows in MW by snapshot."""

    groups: list[Branches]
    ends: Array
    impedance: Array
    free: Array  # every bus but the first of each area
    flow: Array


def check_grid(
    found: Findings,
    n: Network,
    injection: Array,
    outages: Outages | None,
    given: Mapping[str, Mapping[str, Array]] | None = None,
) -> Wires | None:
    """Check the grid under `injection`, in MW by snapshot and bus. `given` is by component."""
    buses, given = Assets(n, "Bus"), given or {}
    groups = []
    with np.errstate(divide="ignore", invalid="ignore"):
        if lines := Assets(n, "Line", given.get("Line")):
            groups.append(_read_lines(n, lines, buses))
        if transformers := Assets(n, "Transformer", given.get("Transformer")):
            groups.append(_read_transformers(found, n, transformers))
    if not groups:
        found.flag("balance", buses, np.abs(injection))
        return None

    ends = np.hstack([[group.assets.buses("0"), group.assets.buses("1")] for group in groups])
    _, area = areas(ends, len(buses))
    first_bus = np.unique(area, return_index=True)[1][area]
    imbalance = np.zeros_like(injection)
    np.add.at(imbalance.T, first_bus, injection.T)
    found.flag("balance", buses, np.abs(imbalance))

    impedance = np.where(
        buses.static("carrier", object)[first_bus[ends[0]]] == "AC",
        np.concatenate([group.reactance for group in groups]),
        np.concatenate([group.resistance for group in groups]),
    )
    names = np.concatenate([group.assets.names for group in groups])
    impedance = usable_impedance(impedance, ends, len(buses), names)
    shift = np.hstack([group.shift for group in groups])
    free = first_bus != np.arange(len(buses))
    flow = power_flow(ends, impedance, shift, injection, free)
    columns = np.split(np.arange(len(names)), [len(groups[0].assets)] if len(groups) > 1 else [])
    for group, own in zip(groups, columns, strict=True):
        _check_branches(found, group, flow[:, own])
    if outages is not None:
        worst, cause = worst_flows(outages, ends, impedance, shift, injection, free)
        for group, own in zip(groups, columns, strict=True):
            limit = np.where(cause[:, own] < 0, np.inf, scale(group.rating, outages.factor[own]))
            most, lost = worst[:, own], outages.labels[cause[:, own]]
            found.between("flow after outage", group.assets, most, -limit, limit, outage=lost)
    return Wires(groups, ends, impedance, free, flow)


def _check_branches(found: Findings, branches: Branches, flow: Array) -> None:
    assets, rating = branches.assets, branches.rating
    found.between("line flow", assets, flow, -rating, rating)
    found.equal("reported flow", assets, assets.reported("p0", flow), flow)

    limited = np.isfinite(branches.max_angle) & (branches.reactance != 0)
    if limited.any():
        reactance = np.where(limited, branches.reactance, 1.0)
        reach = np.where(limited, branches.max_angle / np.abs(reactance), np.inf)
        found.between("voltage angle", assets, flow + branches.shift / reactance, -reach, reach)


def _read_lines(n: Network, lines: Assets, buses: Assets) -> Branches:
    x, r = lines.static("x"), lines.static("r")
    typed, standard = _standard_types(n, lines, ["x_per_length", "r_per_length"])
    if typed.any():
        length = (lines.static("length") / lines.static("num_parallel"))[typed]
        x[typed], r[typed] = standard * length

    start = lines.buses("0")
    base = buses.static("v_nom")[start] ** 2
    carrier = lines.static("carrier", object)
    carrier = np.where(carrier == "", buses.static("carrier", object)[start], carrier)
    max_angle = np.where(carrier == "AC", np.radians(lines.static("v_ang_max")), np.inf)
    shift = np.zeros((len(n.snapshots), len(lines)))
    return Branches(lines, x / base, r / base, lines.capacity("s_nom"), shift, max_angle)


def _read_transformers(found: Findings, n: Network, transformers: Assets) -> Branches:
    x, r, rating, tap, setting = map(
        transformers.static, ["x", "r", "s_nom", "tap_ratio", "phase_shift"]
    )
    typed, standard = _standard_types(
        n, transformers, ["vsc", "vscr", "tap_neutral", "tap_step", "s_nom", "phase_shift"]
    )
    if typed.any():
        vsc, vscr, neutral, step, rating[typed], setting[typed] = standard
        parallel = transformers.static("num_parallel")[typed]
        x[typed] = np.sqrt(vsc**2 - vscr**2) / 100 / parallel
        r[typed] = vscr / 100 / parallel
        tap[typed] = 1 + (transformers.static("tap_position")[typed] - neutral) * step / 100

    least, most = transformers.static("phase_shift_min"), transformers.static("phase_shift_max")
    adjustable = least < most
    fixed = transformers.series("phase_shift", setting)
    chosen = transformers.output("phase_shift_opt", np.where(adjustable, np.nan, fixed))
    outside = np.maximum(least - chosen, chosen - most)
    found.flag("phase shift", transformers, np.where(adjustable, outside, np.abs(chosen - fixed)))
    return Branches(
        transformers,
        x * tap / rating,
        r * tap / rating,
        transformers.capacity("s_nom", rating),
        np.radians(np.where(adjustable, chosen, fixed)),
        np.radians(transformers.static("v_ang_max")),
    )


def _standard_types(n: Network, assets: Assets, attributes: list[str]) -> tuple[Array, Array]:
    """Return which assets have a standard type, and its values as attributes by typed assets."""
    types = assets.static("type", object)
    typed = types != ""
    if not typed.any():
        return typed, np.empty((len(attributes), 0))
    table = n.components[f"{assets.component}Type"].static
    rows = table.index.get_indexer(types[typed])
    if (rows < 0).any():
        unknown = listing(assets.names[typed][rows < 0])
        raise ValueError(f"The type of {assets.component} {unknown} does not exist.")
    return typed, table[attributes].to_numpy(dtype=float)[rows].T
