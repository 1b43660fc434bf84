"""Piecewise marginal costs: what they charge, and the range to which they confine an asset."""

from dataclasses import dataclass

import numpy as np
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import UnsupportedFeatureError
from pypsa_robust.grid.components import NOMINAL, Table

#: The components that can have a curve, and the result that it prices.
PRICED = {"Generator": "p", "Link": "p0", "StorageUnit": "p_dispatch", "Store": "p"}


@dataclass(frozen=True, eq=False)
class Curve:
    """A price for each segment between two breakpoints, which are per unit of `size`."""

    size: float
    points: Floats
    prices: Floats

    @property
    def is_convex(self) -> bool:
        return bool((np.diff(self.prices) >= 0).all())

    def cost(self, power: Floats) -> Floats:
        """The cost of an hour at `power` MW. As in PyPSA, it is zero at the first breakpoint."""
        points = self.points * self.size
        return np.interp(power, points, np.append(0.0, np.cumsum(np.diff(points) * self.prices)))

    def hull(self, lower: float, upper: float) -> Floats:
        """Slopes and intercepts, (2, line), of the convex hull over a per-unit range."""
        if lower >= upper:  # one output, at which the line through zero is exact
            power = np.array(upper * self.size)
            return np.array([[self.cost(power) / power if upper else 0.0], [0.0]])
        power = np.unique(self.points.clip(lower, upper)) * self.size
        cost, lines, at = self.cost(power), [], 0
        while at < len(power) - 1:
            slopes = (cost[at + 1 :] - cost[at]) / (power[at + 1 :] - power[at])
            lines.append((slopes.min(), cost[at] - slopes.min() * power[at]))
            at += 1 + int(slopes.argmin())
        return np.reshape(lines, (-1, 2)).T


def has_curve(table: Table, attr: str = "marginal_cost") -> Bools:
    given = table.n.c[table.component].piecewise.get(attr)
    if given is None or given.empty:
        return np.zeros(len(table), bool)
    return np.asarray(table.names.isin(given.dropna(how="all", axis=1).columns.unique("name")))


def curves_of(table: Table) -> dict[int, Curve]:
    """The curves, by the asset's position in the table."""
    curves = {}
    for at in np.flatnonzero(has_curve(table)):
        name = table.names[at]
        given = table.n.c[table.component].piecewise["marginal_cost"][name].dropna(how="all")
        points = given.drop(columns="marginal_cost").to_numpy(float)[:, 0]
        prices, widths = given["marginal_cost"].to_numpy(float), np.diff(points)
        sound = np.isfinite([points, prices]).all() and (widths >= 0).all()
        if not (sound and points[0] <= 0 < points[-1]):
            raise UnsupportedFeatureError(
                f"The piecewise marginal_cost of {table.component} {name!r} is not supported. "
                "Give finite prices at rising breakpoints, from 0 or below to above 0."
            )
        size = float(table.static[NOMINAL[table.component]].iloc[at])
        curves[int(at)] = Curve(size, np.unique(points), prices[1:][widths > 0])
    return curves


def within_curves(table: Table, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Narrow per-unit limits, (slot, asset), to the first and last breakpoints."""
    first, last = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    for at, curve in curves_of(table).items():
        first[at], last[at] = curve.points[[0, -1]]
    return np.maximum(lower, first), np.minimum(upper, last)


def price_range(table: Table) -> tuple[Floats, Floats]:
    """The lowest and highest price, (slot, asset). A curve replaces the plain `marginal_cost`."""
    low, high = table.series("marginal_cost"), table.series("marginal_cost")
    for at, curve in curves_of(table).items():
        low[:, at], high[:, at] = curve.prices.min(), curve.prices.max()
    return low, high


def cost_lines(table: Table, lower: Floats, upper: Floats) -> Floats:
    """What each curve's hull adds to its highest price, as the greatest of some lines.

    The result is (slope or intercept, line, asset), with NaN for no line. The hull is taken over
    the per-unit limits only, so a dear segment under a unit's least output does not bend it.
    """
    # One length for every component's lines, so that they can be put side by side.
    segments = max(len(table.n.c[c].piecewise.get("marginal_cost", ())) for c in PRICED)
    lines = np.full((2, segments, len(table)), np.nan)
    for at, curve in curves_of(table).items():
        hull = curve.hull(lower[:, at].min(), upper[:, at].max())
        lines[:, : hull.shape[1], at] = hull - [[curve.prices.max()], [0.0]]
    return lines


def hourly_costs(table: Table) -> Floats:
    """What `marginal_cost`, plain or piecewise, charges for the results: (slot, asset)."""
    power = table.result(PRICED[table.component])
    costs = power * table.series("marginal_cost")
    for at, curve in curves_of(table).items():
        costs[:, at] = curve.cost(power[:, at])
        if "committable" in table.static and table.flag("committable")[at]:
            costs[table.series("status", optional=True)[:, at] < 0.5, at] = 0.0
    return costs


def simplify_curves(n: pypsa.Network) -> None:
    """Rid PyPSA's model of the curves' SOS constraints, and of whole numbers that add nothing.

    Call it before anything else is added to the model. A convex curve fills its cheap segments
    first without being made to.
    """
    model = n.model
    for component in PRICED:
        if all(x.is_convex for x in curves_of(Table(n, component, n.snapshots)).values()):
            for name in list(model.variables):
                if name.startswith(f"{component}-marginal_cost_piecewise"):
                    if name in model.variables.sos:
                        model.remove_sos_constraints(model.variables[name])
                    elif model.variables[name].attrs["binary"]:
                        model.variables[name].relax()
    if len(model.variables.sos):
        model.reformulate_sos_constraints()
