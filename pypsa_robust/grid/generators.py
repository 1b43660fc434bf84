"""Read the generators and the uncertain sources."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Bools, Floats, product
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import CapacityRegister, Table
from pypsa_robust.grid.model import Generators, Sources
from pypsa_robust.grid.names import GridOptions, chosen, resolve
from pypsa_robust.uncertainty import UncertaintySet

_PLAIN_NAMES = "load.?shed[a-z]*|shed|shedding|voll|unserved|lost.?load"
_DOUBTFUL_NAMES = "slack|ens|dump|sink|emergency"
#: Prices per MWh from which a generator may be a penalty, and is one if nothing compares.
_HIGH_PRICE, _PENALTY_PRICE = 1_000, 10_000


def looks_like_shedding(table: Table) -> tuple[Bools, Bools]:
    """Find the penalties for shedding load or dumping power: those named so, and the others."""
    carrier = pd.Series(table.text("carrier"), dtype=str).str.lower()
    words = pd.Series(table.names, dtype=str).str.lower() + " " + carrier

    def called(names: str) -> Any:
        return words.str.contains(f"(?:^|[^a-z])(?:{names})(?:[^a-z]|$)").to_numpy(bool)

    sign = np.abs(table.number("sign"))
    absorbs = (table.series("p_max_pu") <= 0).all(axis=0) & (table.series("p_min_pu") < 0).any(
        axis=0
    )
    price = (table.series("marginal_cost") * np.where(absorbs, -1, 1)).min(axis=0)
    price = price / np.where(sign > 0, sign, np.inf)
    high = price >= _HIGH_PRICE
    named = (
        called(_PLAIN_NAMES) | (carrier == "load").to_numpy(bool) | (high & called(_DOUBTFUL_NAMES))
    )
    ordinary = np.sort(price[~named & (price > 0)])
    if len(ordinary) == 0:
        return named, np.zeros_like(named)
    cheaper = np.searchsorted(ordinary, price)
    return named, ~named & high & (
        price
        >= np.where(cheaper > 0, 5 * ordinary[np.maximum(cheaper - 1, 0) // 2], _PENALTY_PRICE)
    )


def read_generators(
    table: Table, register: CapacityRegister, picked: Bools | None, options: GridOptions
) -> Generators:
    sign, committable = table.number("sign"), table.flag("committable")
    asked = options.load_shedding | (np.zeros(len(table), bool) if picked is None else picked)
    named, dear = looks_like_shedding(table)
    sheds = (named | dear) & ~asked
    if (guessed := dear & sheds).any():
        warnings.warn(
            f"Generator {listing(table.names[guessed])} is priced like load shedding, so it is "
            "held at zero. If it is a real unit, pass load_shedding=True or name it in units.",
            stacklevel=2,
        )
    pinned = sheds | table.is_set("p_set")
    ramp_up, start_up = _ramp(table, "ramp_limit_up", "ramp_limit_start_up")
    ramp_down, shut_down = _ramp(table, "ramp_limit_down", "ramp_limit_shut_down")
    status_before, output_before = state_before(table)
    lower, upper = table.series("p_min_pu"), table.series("p_max_pu")
    table.refuse((lower > upper + 1e-9) & ~committable, "p_min_pu is above p_max_pu", "Lower it.")
    return Generators(
        names=table.names,
        bus=table.bus(),
        sign=sign,
        capacity=register.add(table),
        committable=committable,
        takes_part=~pinned & (sign > 0) & (True if picked is None else picked),
        budgeted=np.zeros(len(table), bool),
        pinned=pinned,
        sheds=sheds,
        lower=np.where(sheds, 0.0, lower),
        upper=np.where(sheds, 0.0, upper),
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        start_up=start_up,
        shut_down=shut_down,
        status_before=status_before,
        output_before=output_before,
        set_point=table.series("p_set", optional=True),
        price=table.series("marginal_cost"),
        quadratic_price=table.series("marginal_cost_quadratic"),
    )


def _ramp(table: Table, running: str, switching: str) -> tuple[Floats, Floats]:
    """PyPSA has no limit where both attributes are NaN, and takes 1 for either alone."""
    run, switch = table.series(running, optional=True), table.number(switching, optional=True)
    free = np.isnan(run) & np.isnan(switch)
    return np.where(free, np.inf, np.where(np.isnan(run), 1.0, run)), np.nan_to_num(switch, nan=1.0)


def state_before(table: Table) -> tuple[Floats, Floats]:
    """The status and output before the first snapshot, from earlier results if PyPSA has any."""
    n = table.n
    start, results = n.snapshots.get_loc(table.snapshots[0]), n.c[table.component].dynamic
    last = Table(n, table.component, n.snapshots[max(start - 1, 0) : start], table.names)
    status = (table.number("down_time_before") <= 0) & (table.number("up_time_before") > 0)
    if start and not results["status"].empty:
        status = last.series("status", optional=True)[0] > 0.5
    status = status | ~table.flag("committable")
    output = np.where(status, table.number("p_init", optional=True), 0.0)
    attr = "p0" if table.component == "Link" else "p"
    if start and not results[attr].empty:
        output = last.series(attr, optional=True)[0]
    return status.astype(float), output


def read_sources(
    generators: Table, loads: Table, uncertainty: UncertaintySet, options: GridOptions
) -> Sources:
    among = {"Generator": generators.names, "Load": loads.names}
    found = [resolve(label, among, "The uncertainty set") for label in uncertainty.sources]
    if len(set(found)) < len(found):
        twice = [name for own, name in found if found.count((own, name)) > 1]
        raise ValueError(f"The uncertainty set names {twice[0]!r} twice. Keep one column.")
    names = pd.Index([name for _, name in found], dtype=object)
    generates = np.array([component == "Generator" for component, _ in found])
    farms, demand = generators.only(names[generates]), loads.only(names[~generates])
    _refuse_controls(farms, demand, uncertainty.upper.to_numpy()[:, generates].max(axis=0))

    def merged(of_farms: Any, of_loads: Any) -> Any:
        values = np.zeros((*of_farms.shape[:-1], len(names)), of_farms.dtype)
        values[..., generates], values[..., ~generates] = of_farms, of_loads
        return values

    size, most, least = farms.number("p_nom"), farms.series("p_max_pu"), farms.series("p_min_pu")
    forecast = merged(product(most, size), demand.series("p_set"))
    # p_min_pu equal to p_max_pu says "take what comes", not "at least the forecast".
    floor = merged(product(np.where(least < most - 1e-9, least.clip(0), 0.0), size), 0.0)
    if isinstance(options.curtailment, bool | np.bool_):
        curtailable = generates & options.curtailment
    else:
        what = "curtailment, which is for uncertain generators,"
        picked = chosen(options.curtailment, {"Generator": farms.names}, what)
        curtailable = merged(picked["Generator"], False)
    sources = Sources(
        labels=uncertainty.sources,
        names=names,
        bus=merged(farms.bus(), demand.bus()),
        sign=np.where(generates, 1.0, -1.0),
        curtailable=curtailable,
        forecast=forecast,
        floor=floor,
        price=merged(farms.series("marginal_cost"), 0.0),
        quadratic_price=merged(farms.series("marginal_cost_quadratic"), 0.0),
    )
    _check_bounds(sources, uncertainty._over(generators.snapshots), merged(most, 0.0))
    return sources


def _refuse_controls(farms: Table, loads: Table, highest: Floats) -> None:
    cure = "Its power is given by the set, so remove the attribute."
    refuse(farms, farms.flag("committable"), "committable on an uncertain generator", cure)
    refuse(
        farms,
        farms.flag("p_nom_extendable"),
        "p_nom_extendable on an uncertain generator",
        "The set is in MW, so its size must be known. After a solve, call "
        "n.optimize.fix_optimal_capacities(); otherwise give p_nom and remove the attribute.",
    )
    refuse(farms, farms.is_set("p_set"), "p_set on an uncertain generator", cure)
    refuse(
        farms, np.isinf(farms.number("p_nom")), "An infinite p_nom on an uncertain generator", cure
    )
    span = np.maximum(
        farms.series("p_max_pu").max(axis=0), highest / np.maximum(farms.number("p_nom"), 1e-9)
    )
    for running, switching in (("up", "start_up"), ("down", "shut_down")):
        limit = _ramp(farms, f"ramp_limit_{running}", f"ramp_limit_{switching}")[0]
        feature = f"ramp_limit_{running} on an uncertain generator"
        refuse(farms, (limit < span).any(axis=0), feature, "State it as the set's max_step.")
    for table, sign in ((farms, 1), (loads, -1)):
        feature = f"A sign other than {sign} on an uncertain source"
        refuse(table, table.number("sign") != sign, feature, "Give its data in MW.")


def _check_bounds(sources: Sources, uncertainty: UncertaintySet, per_unit: Floats) -> None:
    lower, upper = uncertainty.lower.to_numpy(), uncertainty.upper.to_numpy()
    largest = np.maximum(np.abs(lower), np.abs(upper)).max(axis=0)
    far_above = (np.abs(sources.forecast).max(axis=0) > 3 * largest) & (largest > 0)
    if (wrong := far_above & (largest <= 1.5) & (np.abs(sources.forecast).max(axis=0) > 2)).any():
        raise ValueError(
            f"The bounds of {listing(sources.labels[wrong])} look per-unit: they reach "
            f"{largest[wrong][0]:g} where the forecast reaches "
            f"{sources.forecast.max(axis=0)[wrong][0]:g} MW. Give MW, by multiplying by p_nom."
        )
    if (wrong := far_above & (per_unit.max(axis=0) > 1.5)).any():
        raise ValueError(
            f"p_max_pu of Generator {listing(sources.names[wrong])} looks like MW: it reaches "
            f"{per_unit.max(axis=0)[wrong][0]:g}. Give per-unit values, by dividing by p_nom."
        )
    check_floor(sources, uncertainty)


def check_floor(sources: Sources, uncertainty: UncertaintySet) -> None:
    lower = uncertainty.lower.to_numpy()
    guarded = sources.curtailable | (sources.floor > 0)
    if (wrong := guarded & (lower < sources.floor - MEMBERSHIP)).any():
        raise ValueError(
            f"lower is under the least output, {sources.floor[wrong][0]:g} MW, of Generator "
            f"{first_cell(wrong, uncertainty.snapshots, sources.names)}. Raise the bound or "
            "lower p_min_pu."
        )
