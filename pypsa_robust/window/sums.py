"""Scale the limits on sums over time to the window, and drop the limits on expansion."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.carriers import carriers_of
from pypsa_robust.grid.components import LEVELS, Table
from pypsa_robust.grid.write import assign
from pypsa_robust.window.solution import Solution
from pypsa_robust.window.start import first_levels, last_levels

_ON_SUMS = ("primary_energy", "operational_limit")
_ON_SIZES = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)
#: Relative room around the solution's own use, so that rounding does not cut it off.
_ROOM = 1e-6


def drop_constraints(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Keep only the global constraints on sums that apply to the window's period."""
    static, period = day.c["GlobalConstraint"].static, solution.where.period
    applies = static["investment_period"].isna() | (static["investment_period"] == period)
    applies |= period is None
    on_sums, on_sizes = static["type"].isin(_ON_SUMS), static["type"].isin(_ON_SIZES)
    day.c["GlobalConstraint"].static = static[on_sums & applies].copy()
    if on_sizes.any():
        yield f"Limits on expansion are dropped: {listing(static.index[on_sizes], 3)}."
    if (custom := applies & ~on_sums & ~on_sizes).any():
        yield (
            "Global constraints of a type that PyPSA does not build by itself are dropped, and "
            f"do not hold in the window: {listing(static.index[custom])}."
        )


def drop_sums(day: pypsa.Network) -> list[str]:
    """Remove every limit on a sum."""
    limited, overall = _limited_generators(day), day.c["GlobalConstraint"]
    names = [*overall.static.index, *limited.names]
    assign(day, "Generator", limited.names, e_sum_min=-np.inf, e_sum_max=np.inf)
    overall.static = overall.static.iloc[:0].copy()
    return [f"Limits on sums over time are dropped: {listing(names, 3)}."] if names else []


def scale_sums(day: pypsa.Network, solution: Solution) -> Iterator[str]:
    """Give each limit its share by time, widened to admit the solution's own dispatch."""
    widened = {**_scale_constraints(day, solution), **_scale_energies(day, solution)}
    if names := [name for name, moved in widened.items() if not moved]:
        yield f"Limits on sums get the window's share of the time: {listing(names, 3)}."
    if names := [name for name, moved in widened.items() if moved]:
        yield (
            "Where the solution's dispatch does not keep to a limit's share of the time, the limit "
            f"is its own sum in the window, with no room to spare: {listing(names, 3)}."
        )


def _limited_generators(day: pypsa.Network) -> Table:
    table = Table(day, "Generator", day.snapshots)
    least, most = table.number("e_sum_min", True), table.number("e_sum_max", True)
    return table.where(np.isfinite(least) | np.isfinite(most))


def _scale_energies(day: pypsa.Network, solution: Solution) -> dict[str, bool]:
    """Scale ``e_sum_min`` and ``e_sum_max``, and say for each generator if one was widened."""
    table, hours = _limited_generators(day), solution.where.hours
    share = hours.sum() / solution.n.snapshot_weightings["generators"].sum()
    least, most = table.number("e_sum_min", True) * share, table.number("e_sum_max", True) * share
    widened = np.zeros(len(table), bool)
    if solution.covers_window:
        used = hours @ solution.series(table, "p")
        widened = (used < least) | (used > most)
        least, most = _admit(least, used, ">="), _admit(most, used, "<=")
    assign(day, "Generator", table.names, e_sum_min=least, e_sum_max=most)
    return dict(zip((f"energy of {name}" for name in table.names), widened, strict=True))


def _scale_constraints(day: pypsa.Network, solution: Solution) -> dict[str, bool]:
    """Scale the global constraints, and say for each if it was widened."""
    static, widened = day.c["GlobalConstraint"].static, {}
    for name, limit in static.iterrows():
        share = limit["constant"] * solution.where.hours.sum() / _hours_under(limit, solution)
        constant = share
        if solution.covers_window:
            constant = float(_admit(share, _used(day, limit, solution), limit["sense"]))
        static.loc[name, ["constant", "investment_period"]] = constant, np.nan
        widened[name] = constant != share
    return widened


def _admit(limit: Floats, used: Floats | float, sense: str) -> Floats:
    """Move a limit as far as it takes for `used` to keep it."""
    room = _ROOM * np.abs(used)
    if sense == "<=":
        return np.where(used > limit, used + room, limit)
    if sense == ">=":
        return np.where(used < limit, used - room, limit)
    return np.asarray(used)


def _hours_under(limit: pd.Series, solution: Solution) -> float:
    """The weighted hours over which PyPSA sums for a global constraint."""
    weights = solution.n.snapshot_weightings["generators"]
    if solution.where.period is None:
        return float(weights.sum())
    hours = weights.groupby(level=0).sum() * solution.n.investment_period_weightings["years"]
    period = limit["investment_period"]
    return float(hours.sum() if pd.isna(period) else hours[solution.where.period])


def _used(day: pypsa.Network, limit: pd.Series, solution: Solution) -> float:
    """A constraint's sum for the solution's dispatch. No store is cyclic now, so all count."""
    generators = Table(day, "Generator", day.snapshots)
    output, factors = solution.series(generators, "p"), pd.Series({limit["carrier_attribute"]: 1.0})
    if limit["type"] == "primary_energy":
        factors = day.c["Carrier"].static[limit["carrier_attribute"]].fillna(0.0)
        efficiency = generators.series("efficiency")
        output = output / np.where(efficiency != 0, efficiency, np.inf)

    def factor(carriers: np.ndarray) -> Floats:
        return np.asarray(factors.reindex(carriers, fill_value=0.0), float)

    used = solution.where.hours @ output @ factor(generators.text("carrier"))
    for component in LEVELS:
        table = Table(day, component, day.snapshots)
        own = carriers_of(table).to_numpy() if component == "Store" else table.text("carrier")
        used += (first_levels(table, solution) - last_levels(table, solution)) @ factor(own)
    return float(used)
