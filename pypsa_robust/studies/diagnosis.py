"""Why a day does not certify, and what would make it."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust import progress
from pypsa_robust.display import figure, html_of
from pypsa_robust.errors import during, listing
from pypsa_robust.grid.clashes import switching_cures
from pypsa_robust.grid.components import RAMP_LIMITS, copy_network
from pypsa_robust.grid.upgrades import upgrade
from pypsa_robust.rac.candidates.pairs import is_small, refined_candidates
from pypsa_robust.studies.certify import widest_coverage
from pypsa_robust.studies.search import search
from pypsa_robust.studies.shortage import COLUMNS, RESOURCES, Shortage, find_shortage
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet

#: Factors on the least addition, tried in turn until the changed network certifies.
_CUSHIONS = (1.02, 1.1, 1.3, 2.0)
_SETBACKS = (0.995, 0.97, 0.9, 0.7)
_TIME = 180.0  # seconds for the whole diagnosis, unless the user has set a limit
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
        `amount` to add and its `unit`, and the `first` and `last` snapshot that need it.
        The rows of any one remedy are enough. Remedy 0 is the least change for its size.
    largest_scale
        The largest factor on the departures from the forecast that was certified; 0 if none.
    scaled
        The set at that scale.
    complete
        False if a search reached its time limit, so that a remedy or a larger scale may be missing.
    options
        Keywords for `assess`, such as ``{"curtailment": True}``, with which the network certifies
        as it is. Each is enough by itself. ``load_shedding`` is tried only if no other is enough.
    """

    table: pd.DataFrame
    largest_scale: float
    scaled: UncertaintySet = field(repr=False)
    complete: bool
    _study: Study = field(repr=False)
    options: tuple[dict[str, bool], ...] = ()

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
        if len(self.table) or self.options:
            lines = ["Any one of these makes the day certify:"]
        else:
            lines = ["No addition was found that makes the day certify."] * self.complete
        lines += [_allowing(own) for own in self.options if "load_shedding" not in own]
        for _, remedy in self.table.groupby("remedy"):
            kinds = remedy.groupby(["resource", "unit"], sort=False)
            lines.append("- " + "; and ".join(_worded(rows) for _, rows in kinds))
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
    return f"{what}: {amount} more for {names}, short {during(first, last)}"


def _upgraded(study: Study, rows: pd.DataFrame) -> pypsa.Network:
    network = copy_network(study.network)
    upgrade(network, study.problem.grid, rows)
    return network


def _certifies(study: Study, *changed: Any, **options: Any) -> bool:
    return study.clock.allows_more() and search(study.variant(*changed, **options)).plan is not None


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
                found += [own] * _certifies(study, **own)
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
        if _certifies(study, _upgraded(study, table)):
            return replace(found, table=table, relative=found.relative * cushion)
    return None


def _mended_data(study: Study) -> pd.DataFrame | None:
    """Start-up and shut-down limits that let the units switch, if nothing else is short."""
    grid = study.problem.grid
    table = switching_cures(grid.units)
    if table.empty or not _certifies(study, _upgraded(study, table)):
        return None
    return table.assign(unit="per unit", first=grid.snapshots[0], last=grid.snapshots[-1])


def _largest_scale(study: Study) -> tuple[float, UncertaintySet]:
    grid = study.problem.grid
    forecast = pd.DataFrame(grid.sources.forecast, grid.snapshots, grid.sources.labels)
    whole = study.problem.uncertainty._over(grid.snapshots)
    scale = widest_coverage(study).scale if study.clock.allows_more() else 0.0
    if 0 < scale < 1 and study.clock.allows_more():  # the smaller set suits other speeds
        smaller = study.variant(uncertainty=whole.scaled(scale, forecast))
        scale *= max(widest_coverage(smaller, 1 / scale).scale, 1.0)
    for setback in _SETBACKS:
        tried = float(np.floor(1000 * scale * setback) / 1000)
        if tried > 0 and _certifies(study, None, whole.scaled(tried, forecast)):
            return tried, whole.scaled(tried, forecast)
    return 0.0, whole.scaled(0.0, forecast)


def diagnose(study: Study, suspects: Sequence[str] = ()) -> Diagnosis:
    """On all but a small problem, first without pairs, which is much quicker.

    The resources that a witness names as `suspects` are tried first.
    """
    study.restart_clock(_TIME)
    problem = study.problem
    if not problem.refines or is_small(problem.grid, problem.zones):
        return _diagnosis(study, suspects)
    rough = _diagnosis(study.variant(speeds=[]), suspects)
    fine = _diagnosis(study, suspects)
    if fine.complete:
        return fine
    wider = max(fine, rough, key=lambda found: found.largest_scale)
    table = rough.table if fine.table.empty else fine.table
    return replace(wider, table=table, options=fine.options or rough.options, complete=False)


def _diagnosis(study: Study, suspects: Sequence[str]) -> Diagnosis:
    """Each search gets a part of the time left, so that a slow one cannot starve the rest."""

    def trying(title: str, part: float, find: Callable[..., T], *args: Any) -> T | None:
        progress.stage(title)
        with study.clock.within(part):
            return find(study, *args) if study.clock.allows_more() else None

    options = trying("trying the options", 0.6, _curing_options) or ()
    tables = [trying("trying the start-up limits", 0.3, _mended_data)]
    if tables[0] is None:
        found = [
            trying(f"adding {kind}", 0.6 if kind in suspects[:1] else 0.2, _remedy, [kind])
            for kind in dict.fromkeys([*suspects, *RESOURCES])
        ]
        if not any(found):
            found = [trying("adding to every limit", 0.6, _remedy, RESOURCES)]
        tables = [x.table for x in sorted(filter(None, found), key=lambda x: x.relative)]
    if not options and study.problem.grid.units.sheds.any():
        options = trying("trying load shedding", 0.6, _curing_options, True) or ()
    numbered = [table.assign(remedy=k) for k, table in enumerate(tables) if table is not None]
    table = pd.concat(numbered, ignore_index=True) if numbered else pd.DataFrame()
    progress.stage("shrinking the set")
    scale, scaled = _largest_scale(study)
    table = table.reindex(columns=["remedy", *COLUMNS])
    return Diagnosis(table, scale, scaled, not study.clock.has_cut, study, options)
