"""Why a day does not certify, and what would make it."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd
import pypsa

from pypsa_robust import progress
from pypsa_robust.display import figure, html_of
from pypsa_robust.errors import during, listing
from pypsa_robust.grid.clashes import switching_cures
from pypsa_robust.grid.components import RAMP_LIMITS, copy_network
from pypsa_robust.grid.upgrades import upgrade, upgrade_costs
from pypsa_robust.rac.candidates.pairs import is_small, refined_candidates
from pypsa_robust.studies.farms import FARM_COLUMNS, larger_farms
from pypsa_robust.studies.scale import Scale, certifies, largest_scale, scaled_set
from pypsa_robust.studies.shortage import COLUMNS, LEVEL, RESOURCES, Shortage, find_shortage
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet

#: Factors on the least addition, tried in turn until the changed network certifies.
_CUSHIONS = (1.02, 1.1, 1.3, 2.0)
#: Seconds for the whole diagnosis or the largest scale, unless the user has set a limit.
TIME = 180.0
_NAMED = 3
T = TypeVar("T")
_RENAMED = {"line": "line capacity", "link capacity": "Link capacity at bus0"}
_ALLOWS = {
    "curtailment": "let wind and sun be curtailed",
    "links": "let the Links respond",
    "load_shedding": "let load be shed",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What is short. Each remedy, and the largest scale, has been checked to certify.

    Attributes
    ----------
    table
        One row per asset: its `remedy`, the `resource` that is short, its `name`, the
        `amount` to add and its `unit`, the `first` and `last` snapshot that need it, and the
        annual `cost` of the size that gives that amount, or NaN. The rows of any one remedy are
        enough. Remedy 0 is the least change for its size, but a higher initial level comes last.
    largest_scale
        The largest factor on the departures from the forecast that was certified; 0 if none.
    scaled
        The set at that scale.
    complete
        False if a search reached its time limit, so that a remedy or a larger scale may be missing.
    options
        Keywords for `assess`, such as ``{"curtailment": True}``, with which the network certifies
        as it is. Each is enough by itself. ``load_shedding`` is tried only if no other is enough.
    larger_farms
        One row per uncertain farm: its `carrier`, the `factor` on that carrier's sizes, its `name`,
        the `amount` in MW and the annual `cost`. Any one carrier is enough, or ``"all"`` together.
        The set grows with the farms, so these are not in `table`.
    """

    table: pd.DataFrame
    largest_scale: float
    scaled: UncertaintySet = field(repr=False)
    complete: bool
    _study: Study = field(repr=False)
    options: tuple[dict[str, bool], ...] = ()
    larger_farms: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=FARM_COLUMNS))

    def cured(self, remedy: int = 0) -> pypsa.Network:
        """An unsolved copy of the network, with one remedy added."""
        rows = self.table[self.table["remedy"] == remedy]
        if rows.empty:
            raise ValueError(
                f"There is no remedy {remedy}; the table has {self.table['remedy'].nunique()}."
            )
        return _upgraded(self._study, rows)

    def _repr_html_(self) -> str:
        return html_of("Diagnosis", str(self), self.table)

    def __str__(self) -> str:
        if len(self.table) or self.options or len(self.larger_farms):
            lines = ["Any one of these makes the day certify:"]
        else:
            lines = ["No addition was found that makes the day certify."] * self.complete
        lines += [_allowing(own) for own in self.options if "load_shedding" not in own]
        farms = [
            _farms_worded(rows) for _, rows in self.larger_farms.groupby("carrier", sort=False)
        ]
        for _, remedy in self.table.groupby("remedy"):
            if _has_level(remedy):
                lines, farms = lines + farms, []
            kinds = remedy.groupby(["resource", "unit"], sort=False)
            lines.append("- " + "; and ".join(_worded(rows) for _, rows in kinds))
        lines += farms
        lines += [_allowing(own) for own in self.options if "load_shedding" in own]
        if self.largest_scale:
            lines.append(f"As it is, {self.largest_scale:.1%} of the set certifies.")
        elif self.complete:
            lines.append("As it is, no part of the set was certified.")
        if not self.complete:
            missed = "so it may have missed something" if lines else "before it found a remedy"
            lines.append(f"The search ran out of time, {missed}. Allow a longer time_limit.")
        return "\n".join(lines)


def _allowing(keywords: Collection[str]) -> str:
    given = ", ".join(f"{name}=True" for name in keywords)
    return f"- {given}: {' and '.join(_ALLOWS[name] for name in keywords)}"


def _worded(rows: pd.DataFrame) -> str:
    rows = rows.sort_values("amount", ascending=False)
    names = listing(rows["name"], _NAMED)
    first, last, resource = rows["first"].min(), rows["last"].max(), rows["resource"].iloc[0]
    if resource in RAMP_LIMITS:
        values = ", ".join(f"{amount:.3g}" for amount in rows["amount"].iloc[:_NAMED])
        return f"{resource}: set it to {values} for {names}"
    amount = f"{figure(rows['amount'].sum())} {rows['unit'].iloc[0]}"
    if resource in ("budget", "least budget"):
        return f"budget: {amount} {'more' if resource == 'budget' else 'less'} for {names}"
    what = _RENAMED.get(resource, resource)
    if resource == "storage energy" and not rows["unit"].iloc[0].endswith("Wh"):
        what = "store size"
    return f"{what}: {amount} more for {names}, short {during(first, last)}{_priced(rows)}"


def _farms_worded(rows: pd.DataFrame) -> str:
    names = listing(rows.sort_values("amount", ascending=False)["name"], _NAMED)
    amount = f"{figure(rows['amount'].sum())} MW ({rows['factor'].iloc[0] - 1:.1%})"
    return f"- larger farms: {amount} more for {names}, with errors to match{_priced(rows)}"


def _priced(rows: pd.DataFrame) -> str:
    costs = rows.reindex(columns=["cost"])["cost"]
    if costs.isna().all():
        return ""
    return f", for {'at least ' * int(costs.isna().any())}{figure(costs.sum())} a year"


def _has_level(rows: pd.DataFrame) -> bool:
    return bool((rows["resource"] == LEVEL).any())


def _upgraded(study: Study, rows: pd.DataFrame) -> pypsa.Network:
    network = copy_network(study.network)
    upgrade(network, study.problem.grid, rows)
    return network


def _curing_options(study: Study, shedding: bool = False) -> tuple[dict[str, bool], ...]:
    """The options that are enough alone, or else together; or the fewest beside `shedding`."""
    grid, given = study.problem.grid, study.problem.options
    unused = {
        "curtailment": ((grid.sources.sign > 0) & ~grid.sources.curtailable).any(),
        "links": grid.units.held_links.any() and given.links is not True,
    }
    each = [{name: True} for name, possible in unused.items() if possible]
    both = [dict.fromkeys(unused, True)] * (len(each) > 1)
    shed = [[own | {"load_shedding": True}] for own in ({}, *each, *both)]
    for choices in shed if shedding else (each, both):
        found = []
        for done, own in enumerate(choices):
            # A lower bound may be under the least output of curtailment, which is refused.
            with study.clock.within(1 / (len(choices) - done)), suppress(ValueError):
                found += [own] * certifies(study, **own)
        if found:
            return tuple(found)
    return ()


def _remedy(study: Study, resources: Collection[str]) -> Shortage | None:
    found = find_shortage(study, resources, study.problem.usual_candidates())
    if found is None:
        return None
    if study.problem.refines and study.clock.allows_more():
        # The best speeds are those of the fleet as it will be.
        cured = study.variant(_upgraded(study, found.table)).problem
        pairs = refined_candidates(cured.grid, cured.zones, found.formulation.policy())
        better = find_shortage(study, resources, pairs)
        found = better if better and better.relative < found.relative else found
    for cushion in _CUSHIONS:
        table = found.table.assign(amount=found.table["amount"] * cushion)
        if certifies(study, _upgraded(study, table)):
            return replace(found, table=table, relative=found.relative * cushion)
    return None


def _mended_data(study: Study) -> pd.DataFrame | None:
    """Start-up and shut-down limits that let the units switch, if nothing else is short."""
    grid = study.problem.grid
    table = switching_cures(grid.units)
    if table.empty or not certifies(study, _upgraded(study, table)):
        return None
    return table.assign(unit="per unit", first=grid.snapshots[0], last=grid.snapshots[-1])


def diagnose(study: Study, suspects: Sequence[str] = (), scale: Scale | None = None) -> Diagnosis:
    """On all but a small problem, first without pairs, which is much quicker.

    The resources that a witness names as `suspects` are tried first. The `scale` may be known.
    """
    study.restart_clock(TIME)
    problem = study.problem
    if not problem.refines or is_small(problem.grid, problem.zones):
        return _diagnosis(study, suspects, scale)
    rough = _diagnosis(study.variant(speeds=[]), suspects, scale)
    fine = _diagnosis(study, suspects, scale)
    if not study.clock.has_cut:
        return fine
    return replace(
        max(fine, rough, key=lambda found: found.largest_scale),
        table=rough.table if fine.table.empty else fine.table,
        options=fine.options or rough.options,
        larger_farms=rough.larger_farms if fine.larger_farms.empty else fine.larger_farms,
        complete=False,
    )


def _diagnosis(study: Study, suspects: Sequence[str], scale: Scale | None) -> Diagnosis:
    """Each search gets a part of the time left, so that a slow one cannot starve the rest."""

    def trying(title: str, part: float, find: Callable[..., T], *args: Any) -> T | None:
        progress.stage(title)
        with study.clock.within(part):
            return find(study, *args) if study.clock.allows_more() else None

    def adding(title: str, part: float, *resources: str) -> list[Shortage]:
        return list(filter(None, [trying(f"adding {title}", part, _remedy, list(resources))]))

    options = trying("trying the options", 0.6, _curing_options) or ()
    mended = trying("trying the start-up limits", 0.3, _mended_data)
    found: list[Shortage] = []
    if mended is None:
        for kind in dict.fromkeys([*suspects, *RESOURCES]):
            part = 0.6 if kind in suspects[:1] else 0.2
            found += adding(kind, part, kind) or (
                adding(LEVEL, part, kind, LEVEL) if kind == "storage energy" else []
            )
        if all(_has_level(x.table) for x in found):
            found += adding("to every limit", 0.3 if found else 0.6, *RESOURCES)
        found = found or adding("to every limit and level", 0.6, *RESOURCES, LEVEL)
    found.sort(key=lambda x: (_has_level(x.table), x.relative))
    if not options and study.problem.grid.units.sheds.any():
        options = trying("trying load shedding", 0.6, _curing_options, True) or ()
    tables = [x.table for x in found] if mended is None else [mended]
    numbered = [table.assign(remedy=k) for k, table in enumerate(tables)]
    table = pd.concat(numbered, ignore_index=True) if numbered else pd.DataFrame()
    table = table.reindex(columns=["remedy", *COLUMNS])
    table["cost"] = pd.Series(upgrade_costs(study.network, study.problem.grid, table), dtype=float)
    progress.stage("shrinking the set")
    with study.clock.within(0.7):
        factor, settled = scale or largest_scale(study)
    farms = pd.DataFrame(columns=FARM_COLUMNS)
    if mended is None and {"curtailment": True} not in options:  # or else there is too much of them
        progress.stage("enlarging the farms")
        farms = larger_farms(study)
    complete = settled and not study.clock.has_cut
    return Diagnosis(table, factor, scaled_set(study, factor), complete, study, options, farms)
