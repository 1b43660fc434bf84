"""What an audit found, as tables and in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.auditing.year import SolvedYear
from pypsa_robust.display import figure, html_of
from pypsa_robust.errors import counted
from pypsa_robust.grid.carriers import carriers_of, units_of
from pypsa_robust.grid.components import LEVELS, Table
from pypsa_robust.grid.model import Grid
from pypsa_robust.operation.run import Operation
from pypsa_robust.operation.targets import solved_levels

FORESIGHT = "foresight"
_TITLES = {"deterministic": "A plain look-ahead", "vgsp": "The guarantee"}
#: The MW, and the part of the peak load, from which a snapshot counts as one with unserved load.
_SHORT = (1e-3, 1e-6)
#: The kinds of store, and the causes, that the text names.
_NAMED = 3


@dataclass(frozen=True, eq=False)
class Trial:
    """Both runs on one seed's forecasts."""

    year: SolvedYear
    runs: Mapping[str, Operation]

    @property
    def grid(self) -> Grid:
        return self.runs["vgsp"]._grid

    @cached_property
    def unserved(self) -> pd.DataFrame:
        """MW by snapshot and method, with what the solution's own shedding generators give."""
        units, table = self.grid.units, {FORESIGHT: self.year.shed}
        own = np.flatnonzero(units.names.isin(self.year.shedding) & ~units.is_link)
        for method, run in self.runs.items():
            planned = run._schedule.output[:, own] * units.port_gain[:, own]
            table[method] = planned.clip(0).sum(axis=1) + run._imbalance.clip(0).sum(axis=1)
        return pd.DataFrame(table, self.grid.snapshots)

    @cached_property
    def levels(self) -> dict[str, pd.DataFrame]:
        """By method: the levels by snapshot, added up by the stores' carrier and unit."""
        n, stores = self.year.network, self.grid.stores
        carriers = np.concatenate([carriers_of(Table(n, c, n.snapshots)) for c in LEVELS])
        units = [units_of(n, bus)[0] for bus in self.grid.topology.buses[stores.own_bus]]
        kinds = pd.MultiIndex.from_arrays([carriers, units], names=["carrier", "unit"])
        found: dict[str, Floats] = {FORESIGHT: solved_levels(n, self.year.solution)}
        found |= {method: run.levels.to_numpy() for method, run in self.runs.items()}
        return {
            method: pd.DataFrame(own.T, kinds, n.snapshots).groupby(kinds.names).sum().T
            for method, own in found.items()
        }

    @cached_property
    def day(self) -> pd.Index:
        """That of each snapshot: its date, or else a count from 0."""
        snapshots, hours = self.grid.snapshots, self.grid.hours[:, 0]
        if isinstance(snapshots, pd.DatetimeIndex):
            return snapshots.normalize().rename("day")
        return pd.Index((hours.cumsum() - hours + 1e-9) // 24, dtype=int, name="day")

    def table(self) -> pd.DataFrame:
        hours, stores, n = self.grid.hours[:, 0], self.grid.stores, self.year.network
        buses = self.grid.topology.buses[stores.own_bus]
        first = stores.initial @ [units_of(n, bus)[0] == "MWh" for bus in buses]
        rows, price = {}, self.year.shedding_price
        least = max(_SHORT[0], _SHORT[1] * -self.grid.known.sum(axis=1).min())
        for method, unserved in self.unserved.items():
            run, last = self.runs.get(method), self.levels[method].iloc[-1]
            rows[method] = {
                "cost": self.year.cost if run is None else run.cost + price * run.unserved,
                "unserved": unserved @ hours,
                "hours": (unserved > least) @ hours,
                "stored": last[last.index.get_level_values("unit") == "MWh"].sum() - first,
                "days certified": 0 if run is None else run.certified.groupby(self.day).all().sum(),
            }
        return pd.DataFrame(rows).T.rename_axis("method")

    def days(self) -> pd.DataFrame:
        days = {}
        for method, unserved in self.unserved.items():
            own = pd.DataFrame({"unserved": unserved * self.grid.hours[:, 0], "certified": False})
            own = own.assign(largest_scale=np.nan, cause="")
            if method == "vgsp":
                run = self.runs[method]
                own["certified"] = run.certified
                own[["largest_scale", "cause"]] = run._coverage
                lost = ~own["certified"] & (own["cause"] == "")
                has_left = run.left_set.groupby(self.day).transform("any")
                own.loc[lost, "cause"] = "a limit was given up"
                own.loc[lost & has_left, "cause"] = "the weather left the set"
            worst = own.sort_values(["certified", "largest_scale"], kind="stable")
            by_day = worst.groupby(pd.Series(self.day, own.index)).first()
            days[method] = by_day.assign(unserved=own["unserved"].groupby(self.day).sum())
        return (
            pd.concat(days, names=["method"]).swaplevel().sort_index(level=0, sort_remaining=False)
        )

    def stores(self) -> pd.DataFrame:
        plan, rows = self.levels[FORESIGHT], {}
        for method in self.runs:
            lost = plan - self.levels[method]
            rows[method] = pd.DataFrame(
                {"highest": plan.max(), "most lost": lost.max().clip(0), "lost": lost.iloc[-1]}
            )
        return pd.concat(rows, names=["method"])


class Audit:
    """The answer of `audit`.

    Attributes
    ----------
    table
        For ``foresight`` (the solution), ``deterministic`` and ``vgsp``: the operating `cost`, the
        MWh `unserved`, the `hours` with any, the MWh `stored` more at the end than at the start,
        and the `days certified`. Unserved load includes what the solution sheds. It is priced
        as the network's load shedding is, if it has any. With several seeds these are means.
    seeds
        The same by seed and method.
    days
        By day and method: the MWh `unserved`, and whether it was `certified` throughout. For
        ``vgsp``, `largest_scale` is the part of the set, up to 1, that its plan could cover, and
        `cause` the limit that stood in the way.
    stores
        By method and the stores' carrier: the solution's `highest` level, the `most lost` against
        the solution's level at any time, and what is `lost` at the end.
    runs
        The `Operation` of each method. Like `days` and `stores`, they are the first seed's.
    """

    def __init__(self, trials: Mapping[int, Trial], forecasts: str) -> None:
        self._trial, self._forecasts = next(iter(trials.values())), forecasts
        self.seeds = pd.concat({seed: x.table() for seed, x in trials.items()}, names=["seed"])
        self.table = self.seeds.groupby("method", sort=False).mean()
        self.days, self.stores = self._trial.days(), self._trial.stores()
        self.runs = dict(self._trial.runs)

    def explain(self) -> str:
        """What foresight has hidden, in a few lines."""
        year, days = self._trial.year, self.days.xs("vgsp", level="method")
        lines = [f"{counted(len(days), 'day')} without foresight. {self._forecasts}"]
        if (shed := self.table.loc[FORESIGHT])["hours"]:
            lines.append(
                f"The solution itself sheds {_energy(shed['unserved'])} in {shed['hours']:g} h."
            )
        for method, title in _TITLES.items():
            lines.append(f"{title} {self._unserved(method)}, and {self._cost(method)}.")
            if losses := list(self._losses(method)):
                lines.append(f"  Its stores fall behind the solution's: {'; '.join(losses)}.")
        lines += self._certified(days)
        if len(seeds := self.seeds.index.unique("seed")) > 1:
            lines.append(
                f"Loads and costs are means of {len(seeds)} seeds, and the rest the first's."
            )
        if year.left_out:
            lines.append(f"Left out of both runs: {'; '.join(year.left_out)}.")
        return "\n".join([*lines, *self.runs["vgsp"].notes])

    def _unserved(self, method: str) -> str:
        own, planned = self.table.loc[method], self.table.loc[FORESIGHT, "unserved"]
        if not own["hours"]:
            return "serves all load"
        text = f"leaves {_energy(own['unserved'])} unserved in {own['hours']:.3g} h"
        if len(each := self.seeds["unserved"].xs(method, level="method")) > 1:
            text += f" (from {_energy(each.min())} to {_energy(each.max())})"
        if planned and not (more := round(own["unserved"] - planned, 3)):
            text += ", as the solution does"
        elif planned:
            text += f", {_energy(abs(more))} {'more' if more >= 0 else 'less'} than the solution"
        return text

    def _cost(self, method: str) -> str:
        year = self._trial.year
        more, whole = self.table.loc[method, "cost"] - year.cost, year.cost + year.capital_cost
        if abs(more) < 0.5:
            return "costs the same to run"
        text = f"costs {abs(more):,.0f} {'more' if more >= 0 else 'less'} to run"
        what = "total cost, with capital" if year.capital_cost else "cost"
        return text + (
            f", or {abs(more) / whole:.2%} of the solution's {what}" if whole > 0 else ""
        )

    def _losses(self, method: str) -> Iterator[str]:
        """Stores that run ahead, as one of CO2 may, have lost nothing."""
        stores = self.stores.loc[method] if len(self.stores) else self.stores
        stores = stores[stores["most lost"] > 1e-3 * stores["highest"] + 1]
        for (carrier, unit), own in stores.nlargest(_NAMED, "most lost").iterrows():
            end = f" and {_energy(own['lost'], unit)} at the end" * bool(own["lost"] > 1)
            yield f"{carrier or 'unnamed'} by up to {_energy(own['most lost'], unit)}{end}"

    def _certified(self, days: pd.DataFrame) -> Iterator[str]:
        if (failed := days[~days["certified"]]).empty:
            yield "Every day certified."
            return
        first = failed.index[0]
        first = f"{first:%Y-%m-%d}" if isinstance(first, pd.Timestamp) else f"day {first}"
        yield f"{len(failed)} of {counted(len(days), 'day')} did not certify, first {first}:"
        causes = failed.groupby("cause")["largest_scale"].agg(["size", "median"])
        for cause, (count, scale) in causes.nlargest(_NAMED, "size").iterrows():
            covered = f", with a median of {scale:.0%} of the set covered" * bool(0 < scale < 1)
            yield f"- {cause}: {counted(int(count), 'day')}{covered}"
        if (others := len(failed) - causes["size"].nlargest(_NAMED).sum()) > 0:
            yield f"- other limits: {counted(others, 'day')}"

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:,.1f}".format)

    def _repr_html_(self) -> str:
        return html_of("Audit", self.explain(), self.table)


def _energy(amount: float, unit: str = "MWh") -> str:
    for size, larger in ((1e6, "TWh"), (1e3, "GWh")) if unit == "MWh" else ():
        if amount >= size:
            return (
                f"{amount / size:.3g} {larger}"
                if amount < 999 * size
                else f"{amount / size:,.0f} {larger}"
            )
    return f"{figure(float(f'{amount:.3g}'))} {unit}"
