"""The list of what must hold: every margin fits the room that the schedule leaves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pypsa_robust.checker._flows import Flows
from pypsa_robust.checker._inputs import Certificate, StatedSet
from pypsa_robust.checker._margins import Margins
from pypsa_robust.checker._report import demand
from pypsa_robust.checker._signals import worst
from pypsa_robust.checker._system import System, find, marked
from pypsa_robust.validate._budgets import global_limits
from pypsa_robust.validate._outages import read_outages
from pypsa_robust.validate._tables import Array, Assets
from pypsa_robust.validate._units import circulating

if TYPE_CHECKING:
    from pypsa import Network

#: The validator's limits that the margins cover. Once the followers have moved, they add to the
#: schedule on every path, so only the sum must keep these.
_MARGINED = ["generator range", "link range", "ramp", "storage power", "storage level", "burning"]
_MARGINED += ["line flow", "voltage angle"]


def check(
    n: Network,
    paths: StatedSet,
    options: Mapping[str, Any],
    certificate: Certificate,
    stage: Literal["new", "saved", "running"] = "new",
    tolerance: float = 2e-5,
) -> None:
    """Raise `RefusedError` unless the certificate serves every path, to `tolerance` MW or MWh.

    Some rules bind only the schedule that is made day ahead, so a ``"running"`` day is spared
    them. A ``"saved"`` plan is spared only the set points for levels. The network is not changed.
    """
    with np.errstate(invalid="ignore", divide="ignore"):  # a NaN is refused where it ends up
        system = System(n, paths, options, certificate, tolerance)
        margins = Margins(system, paths)
        check_balance(system, margins)
        of_machines, of_stores = check_reserve(system, margins, options["unit_outages"])
        check_machines(system, margins, of_machines)
        check_sources(system, margins)
        check_stores(system, margins, of_stores, options["final_level"])
        check_branches(system, margins, options)
        if options["hold_budgets"] or stage != "running":
            check_budgets(system, margins if options["hold_budgets"] else None)
        if stage != "running":
            check_day_ahead(system, options["commitment"], stage == "new")
    system.report.close()
    if len(system.found):
        replay = system.found.result()
        if stage == "running":
            rows = replay.violations
            replay = replace(replay, violations=rows[~rows["check"].isin(_MARGINED)])
        demand(replay.ok, f"the schedule breaks a limit. {replay}")


def check_balance(system: System, margins: Margins) -> None:
    """The schedule balances in each area, and so does the response to each base signal."""
    first = np.unique(system.area, return_index=True)[1]
    names, left = Assets(system.n, "Bus").names[first], _by_area(system, system.injection)
    system.report.require("balance of the area", names, -np.abs(left))
    system.report.require("shares of the zone", system.claim.zones, -margins.unbalanced())


def check_reserve(system: System, margins: Margins, lost: Any) -> tuple[Array, Array]:
    """The others' reserve replaces each lost unit. Return that of the machines and the stores."""
    units, require = system.units, system.report.require
    of_machines, of_stores = np.zeros_like(system.output), np.zeros_like(system.power)
    if not (trips := units[marked(lost, [system.machines[x] for x in units])]).size:
        return of_machines, of_stores
    of_machines[:, units], of_stores = np.hsplit(system.claim.reserve[system.rest], [len(units)])
    for names, held, may in (
        (system.names, of_machines, system.responds),
        (system.store_names, of_stores, system.store_responds),
    ):
        require("reserve", names, np.where(may, held, -np.abs(held)))
    at_ports = of_machines[:, system.port_machine] * system.port_gain
    total = _by_area(system, at_ports, system.port_bus) + _by_area(
        system, of_stores, system.store_bus
    )
    first = np.unique(system.area, return_index=True)[1]
    require("reserve of the area", Assets(system.n, "Bus").names[first], total)
    for unit in trips:
        own = system.port_machine == unit
        gain = _by_area(system, system.port_gain[:, own], system.port_bus[own])
        down, up = margins.output[:, :, [unit]]
        given = (system.output + of_machines)[:, [unit]]  # its own reserve is lost with it
        left = total - worst(gain, given - down, given + up)[1]
        left = np.where(gain != 0, left / np.abs(gain), np.inf).min(axis=1, keepdims=True)
        require("reserve for the loss", system.names[[unit]], left)
    return of_machines, of_stores


def check_machines(system: System, margins: Margins, reserve: Array) -> None:
    """Ranges and ramps hold, no load is shed, and no two Links burn energy between them."""
    require, units, names = system.report.require, system.units, system.names
    down, up = system.range_room - margins.output
    require("footroom", names[units], down[:, units])
    require("headroom", names[units], (up - reserve)[:, units])
    down, up = system.ramp_room - margins.step
    require("ramp down", names, down)
    require("ramp up", names, up - reserve)
    require("the ban on shedding", names, -np.abs(system.output) * system.sheds)
    if system.links:
        links = slice(len(system.generators), None)
        ends = system.output - margins.output[0], system.output + margins.output[1] + reserve
        past = [(system.since, 0), (0, 0)]
        burnt = circulating(system.links, *(np.pad(x[:, links], past) for x in ends))
        require("single direction", names[links], -burnt[system.rest])


def check_sources(system: System, margins: Margins) -> None:
    """A source gives what there is or, if it may be curtailed, from its least output up to that."""
    claim, names = system.claim, system.source_names
    spare = claim.centre - claim.supply[system.rest]
    above_least = -spare
    own = system.curtailable[system.is_farm]
    above_least[:, system.curtailable] = (system.range_room - margins.output)[0][
        :, system.farms[own]
    ]
    system.report.require("least supply", names, above_least)
    held_back = (1 - margins.passing) * margins.passed.upper
    system.report.require("availability", names, spare - held_back)


def check_stores(system: System, margins: Margins, reserve: Array, final_level: Any) -> None:
    """Power and level stay within their limits, with enough left for a snapshot of reserve."""
    require, names = system.report.require, system.store_names
    down, up = system.power_room - margins.power
    require("charging power", names, down)
    require("discharging power", names, up - reserve)
    down, up = system.level_room - margins.level
    require("stored energy", names, down - reserve * system.hours * system.cost, "MWh")
    require("storage room", names, up, "MWh")
    if floors := dict({} if final_level is None else final_level):
        at, left = find(list(floors), system.stores), np.full((len(down), len(floors)), np.inf)
        left[-1] = (system.level - margins.level[0])[-1, at] - list(floors.values())
        require("stored energy", names[at], left, "MWh")


def check_branches(system: System, margins: Margins, options: Mapping[str, Any]) -> None:
    if system.wires is not None:
        flows = Flows(system, margins, system.wires)
        asked = (options[x] for x in ("branch_outages", "emergency_rating", "circuit_outages"))
        if (outages := read_outages(system.n, *asked)) is not None:
            flows.check_outages(outages)


def check_budgets(system: System, margins: Margins | None) -> None:
    """Each sum over the day keeps its limits: on every path, or without `margins` as scheduled."""
    n, generators, count = system.n, system.generators, len(system.generators)
    weights = n.snapshot_weightings["generators"].to_numpy(dtype=float)
    output, fall = system.day_output[:, :count], system.claim.initial - system.level[-1]
    moves, swing = np.zeros((2, *output.shape)), np.zeros((2, len(fall)))
    if margins is not None:
        moves[:, system.rest], swing = margins.output[:, :, :count], margins.level[::-1, -1]

    def require(names: Any, reach: Array, lower: Any, upper: Any, weight: float) -> None:
        """`reach` is the negative of the least sum, and the greatest."""
        left = np.full((2, len(system.level), len(names)), np.inf)
        left[:, -1] = -reach[0] - lower, upper - reach[1]
        # As in the validator, each term of a sum that binds only the schedule may be rounded.
        left += (margins is None) * system.report.tolerance * (2 * max(weight, 1.0) - 1)
        system.report.require("least budget", names, left[0], "in its own unit")
        system.report.require("budget", names, left[1], "in its own unit")

    def of_outputs(weight: Array, add: Callable[[Array], Array]) -> Array:
        """The reach of some sums, (2, sum). `add` takes terms (..., generator) to (..., sum)."""
        reach = add(worst(weight, output - moves[0], output + moves[1])).sum(axis=1)
        if margins is None or margins.energy is None:
            return np.asarray(reach)
        shares = np.zeros(
            (len(system.output), system.claim.unit_shares.shape[2], system.output.shape[1])
        )
        shares[:, :, system.units] = system.claim.unit_shares.swapaxes(1, 2)
        terms = shares[:, :, :count] * np.broadcast_to(weight, output.shape)[system.rest, None]
        ones = np.ones((len(terms), reach.shape[1]))
        plus, minus = (
            margins.summed(add(x.clip(0)).swapaxes(1, 2), ones, ones, ones)[:, -1]
            for x in (terms, -terms)
        )
        down, up = moves * np.isin(np.arange(count), system.farms)  # which hold no share
        others = add(worst(weight, output - down, output + up)).sum(axis=1)
        return np.asarray(np.minimum(reach, others + plus + minus[::-1]))

    falls = fall - swing[0], fall + swing[1]
    least = np.fmax(generators.static("e_sum_min"), -np.inf)
    most = np.fmin(generators.static("e_sum_max"), np.inf)
    energy = of_outputs(weights[:, None], lambda terms: terms)
    require("energy of " + generators.names, energy, least, most, np.abs(weights).sum())
    storage = [Assets(n, own.component) for own in system.storage]  # with their own cyclic flags
    for limit in global_limits(n, generators, weights, storage):
        reach = of_outputs(limit.of_output, lambda terms: terms.sum(axis=-1, keepdims=True))[:, 0]
        reach += worst(np.hstack(limit.of_fall), *falls).sum(axis=1)
        name = Assets(n, "GlobalConstraint").names[[limit.position]]
        require(name, reach[:, None], limit.lower, limit.upper, limit.weight)


def check_day_ahead(system: System, commitment: Any, is_new: bool) -> None:
    """The schedule can be run as it is, from valid first levels, and keeps what the user set."""
    require, names, first = system.report.require, system.store_names, system.claim.initial
    demand(system.since == 0, "the policy does not cover the whole day")
    require("availability", system.source_names, system.claim.centre - system.claim.supply)
    last, kept = system.level[-1], system.retention[0]
    left = np.minimum(first - kept * (last - system.level_room[0, -1]), kept * last - first)
    require("first level", names, np.where(system.cyclic, left, np.inf)[None], "MWh")
    if is_new:
        missed = np.where(np.isnan(system.level_set), 0.0, np.abs(system.level - system.level_set))
        missed = missed * (missed > 2 * system.report.tolerance)
        require("the set point for the level", names, -missed, "MWh")
    if commitment is not None:
        table = pd.DataFrame(commitment).reindex(system.n.snapshots)
        at = find(table.columns, system.machines[: len(system.generators)])
        switched = system.generators.static("committable", bool)[at]
        differs = np.abs(
            np.where(switched, system.status[:, at], 1.0) - table.to_numpy(float).round()
        )
        require("the given commitment", system.names[at], -differs, "")


def _by_area(system: System, values: Array, bus: Array | slice = slice(None)) -> Array:
    total = np.zeros((len(values), system.area.max() + 1))
    np.add.at(total.T, system.area[bus], values.T)
    return total
