"""Why a day does not certify, and what would make it."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.display import html_of
from pypsa_robust.grid.components import RAMP_LIMITS, copy_network
from pypsa_robust.grid.switching import switching_cures
from pypsa_robust.grid.upgrades import upgrade
from pypsa_robust.studies.certify import find_plan, widest_coverage
from pypsa_robust.studies.refine import refined_candidates
from pypsa_robust.studies.shortage import COLUMNS, RESOURCES, Shortage, find_shortage
from pypsa_robust.studies.study import Study
from pypsa_robust.uncertainty import UncertaintySet

#: Factors on the least addition, tried in turn until the changed network certifies.
_CUSHIONS = (1.02, 1.1, 1.3, 2.0)
_SETBACKS = (0.995, 0.97, 0.9, 0.7)
_STEP_TIME = 90.0  # seconds for each remedy, unless the user has set a limit
_NAMED = 3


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
    """

    table: pd.DataFrame
    largest_scale: float
    scaled: UncertaintySet = field(repr=False)
    complete: bool
    _study: Study = field(repr=False)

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
        lines = [
            "Any one of these makes the day certify:"
            if len(self.table)
            else "No addition was found that makes the day certify."
        ]
        for _, remedy in self.table.groupby("remedy"):
            lines.append(
                "- "
                + "; and ".join(_worded(rows) for _, rows in remedy.groupby("resource", sort=False))
            )
        scale = self.largest_scale
        lines.append(
            f"As it is, {scale:.1%} of the set certifies."
            if scale
            else "As it is, no part of the set was certified."
        )
        if not self.complete:
            lines.append("The search reached its time limit, so it may have missed something.")
        return "\n".join(lines)


def _worded(rows: pd.DataFrame) -> str:
    rows = rows.sort_values("amount", ascending=False)
    names = ", ".join(repr(name) for name in rows["name"].iloc[:_NAMED])
    names += f" and {len(rows) - _NAMED} more" * (len(rows) > _NAMED)
    first, last, resource = rows["first"].min(), rows["last"].max(), rows["resource"].iloc[0]
    if resource in RAMP_LIMITS:
        values = ", ".join(f"{amount:.3g}" for amount in rows["amount"].iloc[:_NAMED])
        return f"{resource}: set it to {values} for {names}"
    when = f"at {first}" if first == last else f"from {first} to {last}"
    what = "line capacity" if resource == "line" else resource
    return (
        f"{what}: {rows['amount'].sum():,.4g} {rows['unit'].iloc[0]} more for {names}, short {when}"
    )


def _upgraded(study: Study, rows: pd.DataFrame) -> pypsa.Network:
    network = copy_network(study.network)
    upgrade(network, study.problem.grid, rows)
    return network


def _remedy(study: Study, resources: Collection[str]) -> Shortage | None:
    study.hurry(_STEP_TIME)
    candidates = study.problem.usual_candidates()
    found = find_shortage(study, resources, candidates)
    if found is None:
        return None
    if study.problem.refines:
        # The best speeds are those of the fleet as it will be.
        cured = study.variant(_upgraded(study, found.table)).problem
        better = find_shortage(study, resources, refined_candidates(cured, found.formulation))
        found = better if better and better.relative < found.relative else found
    for cushion in _CUSHIONS:
        table = found.table.assign(amount=found.table["amount"] * cushion)
        if find_plan(study.variant(_upgraded(study, table))).plan:
            return replace(found, table=table, relative=found.relative * cushion)
    return None


def _mended_data(study: Study) -> pd.DataFrame | None:
    """Start-up and shut-down limits that let the units switch, if nothing else is short."""
    study.hurry(_STEP_TIME)
    grid = study.problem.grid
    table = switching_cures(grid.units)
    if table.empty or not find_plan(study.variant(_upgraded(study, table))).plan:
        return None
    return table.assign(unit="per unit", first=grid.snapshots[0], last=grid.snapshots[-1])


def _largest_scale(study: Study) -> tuple[float, UncertaintySet]:
    study.hurry(2 * _STEP_TIME)
    grid = study.problem.grid
    forecast = pd.DataFrame(grid.sources.forecast, grid.snapshots, grid.sources.labels)
    whole = study.problem.uncertainty._over(grid.snapshots)
    scale = widest_coverage(study).scale
    if 0 < scale < 1:  # the smaller set suits other speeds
        smaller = study.variant(uncertainty=whole.scaled(scale, forecast))
        scale *= max(widest_coverage(smaller, 1 / scale).scale, 1.0)
    for setback in _SETBACKS:
        tried = float(np.floor(1000 * scale * setback) / 1000)
        if tried > 0 and find_plan(study.variant(uncertainty=whole.scaled(tried, forecast))).plan:
            return tried, whole.scaled(tried, forecast)
    return 0.0, whole.scaled(0.0, forecast)


def diagnose(study: Study) -> Diagnosis:
    study.restart_clock()
    remedies, complete, slip = list[Shortage](), True, _mended_data(study)
    for resources in [*([resource] for resource in RESOURCES), RESOURCES] if slip is None else ():
        if (len(resources) == 1 or not remedies) and (found := _remedy(study, resources)):
            remedies.append(found)
        complete &= study.has_time
    remedies.sort(key=lambda remedy: remedy.relative)
    tables = [remedy.table for remedy in remedies] if slip is None else [slip]
    tables = [table.assign(remedy=k) for k, table in enumerate(tables)]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    scale, scaled = _largest_scale(study)
    table = table.reindex(columns=["remedy", *COLUMNS])
    return Diagnosis(table, scale, scaled, complete and study.has_time, study)
