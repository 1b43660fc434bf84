"""Read the uncertain sources."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import MEMBERSHIP, Floats, product
from pypsa_robust.errors import first_cell, listing
from pypsa_robust.grid.checks import PLAIN_VALUE, refuse
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.cost_curves import has_curve
from pypsa_robust.grid.model import Grid, Sources
from pypsa_robust.grid.names import chosen, resolve
from pypsa_robust.grid.units import ramp_limits
from pypsa_robust.options import Options
from pypsa_robust.uncertainty import UncertaintySet


def read_sources(
    generators: Table, loads: Table, uncertainty: UncertaintySet, options: Options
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
    size_cure = (
        "The set is in MW, so its size must be known. After a solve, take a day with "
        "pypsa_robust.operating_window(n, day), or call n.optimize.fix_optimal_capacities(). "
        "Otherwise give p_nom and remove the attribute."
    )
    for wrong, feature, how in (
        (farms.flag("committable"), "committable", cure),
        (farms.flag("p_nom_extendable"), "p_nom_extendable", size_cure),
        (has_curve(farms), "A piecewise marginal_cost", PLAIN_VALUE),
        (farms.is_set("p_set"), "p_set", cure),
        (np.isinf(farms.number("p_nom")), "An infinite p_nom", cure),
    ):
        refuse(farms, wrong, f"{feature} on an uncertain generator", how)
    span = np.maximum(
        farms.series("p_max_pu").max(axis=0), highest / np.maximum(farms.number("p_nom"), 1e-9)
    )
    for running, switching in (("up", "start_up"), ("down", "shut_down")):
        limit = ramp_limits(farms, f"ramp_limit_{running}", f"ramp_limit_{switching}")[0]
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


def check_fit(grid: Grid, uncertainty: UncertaintySet) -> None:
    """Refuse a set that contradicts the grid in any of its snapshots."""
    own = uncertainty._over(grid.snapshots)
    _check_floor(grid.sources, own)
    own._check_guesses(forecast=grid.sources.forecast, hours=grid.hours)


def _check_floor(sources: Sources, uncertainty: UncertaintySet) -> None:
    lower = uncertainty.lower.to_numpy()
    guarded = sources.curtailable | (sources.floor > 0)
    if (wrong := guarded & (lower < sources.floor - MEMBERSHIP)).any():
        raise ValueError(
            f"lower is under the least output, {sources.floor[wrong][0]:g} MW, of Generator "
            f"{first_cell(wrong, uncertainty.snapshots, sources.names)}. Raise the bound or "
            "lower p_min_pu."
        )
