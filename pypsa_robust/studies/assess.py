"""`assess`, the one-call entry, and its report."""

import logging
import warnings
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust import progress
from pypsa_robust.display import figure, html_of
from pypsa_robust.errors import moment
from pypsa_robust.options import Options
from pypsa_robust.plan.tightest import tightest_table
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.pypsa_model import Hook
from pypsa_robust.studies.diagnosis import TIME, Diagnosis, diagnose
from pypsa_robust.studies.scale import Scale, largest_scale
from pypsa_robust.studies.search import Outcome, Step, search
from pypsa_robust.studies.study import Study, unsolved_copy
from pypsa_robust.uncertainty import UncertaintySet


class Report:
    """The answer of `assess`.

    Attributes
    ----------
    verdict
        ``"safe"`` with a `plan`, ``"unsafe"`` with a `witness`, or else ``"undecided"``.
    plan
        The rechecked plan, or None.
    witness
        Paths that no causal dispatch serves, or None.
    reason
        The verdict's evidence in one sentence.
    insecure_outages
        The lost branches and units that stand in the way: each that alone overloads a branch
        whatever the units do, and those on which the witness rests. There may be more.
    trace
        A row for each `stage` of the search: `why` it ran, its `outcome`, the `cost` that it found
        and its `seconds`. The logger ``pypsa_robust.search`` gets the same at level INFO.
    """

    def __init__(self, study: Study, found: Outcome) -> None:
        self.verdict, self.plan, self.witness = found.verdict, found.plan, found.witness
        self.reason, self._study = found.reason(study), study
        self.trace = pd.DataFrame(found.steps, columns=Step._fields)
        blamed = [] if self.witness is None else self.witness.limits.get("outage", [])
        outages = filter(None, [*found.hopeless, *blamed])
        self.insecure_outages: list[str] = list(dict.fromkeys(outages))
        self._scale: Scale | None = None

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """What is short; None if safe. It takes several solves, and is made on first use."""
        with progress.showing("diagnosis"), quiet(UserWarning):  # `assess` has warned already
            suspects = self.witness._suspects if self.witness else []
            return None if self.plan else diagnose(self._study, suspects, self._scale)

    @cached_property
    def largest_scale(self) -> float:
        """The largest multiple of the set that was certified, to about 1%; 0 if none.

        It is the factor of `UncertaintySet.scaled` around the network's forecast: at least 1 on a
        safe day, and infinite if 1,000 certifies. Where a factor above 1 takes a farm's lower bound
        under its least output, which `assess` refuses, that bound stays at the least output.

        It takes several solves on first use, within the ``time_limit`` or else 180 s, and warns if
        time runs out. The diagnosis has the same figure.
        """
        if (diagnosis := vars(self).get("diagnosis")) is not None:
            return float(diagnosis.largest_scale)
        self._study.restart_clock(TIME)
        with progress.showing("largest scale"), quiet(UserWarning):
            self._scale = largest_scale(self._study, is_safe=self.plan is not None)
        if not self._scale.complete:
            late = "Time ran out, so a larger scale may certify. Allow a longer time_limit."
            warnings.warn(late, stacklevel=3)
        return self._scale.factor

    @cached_property
    def premium(self) -> float | None:
        """For a safe day, the plan's cost less that of a plain solve for the forecast.

        That solve is made on first use. Where sizes are chosen, both costs include building them.
        It is NaN if the plain solve finds nothing within the time limit, or if your
        `extra_functionality` changes the objective.
        """
        if self.plan is None:
            return None
        self._study.restart_clock()
        with progress.showing("premium"):
            plain = self._study.plain_cost(self.plan._schedule.capacity)
        return self.plan.cost - plain if np.isfinite(plain) else np.nan

    @cached_property
    def tightest(self) -> pd.DataFrame | None:
        """For a safe day, what each resource's margins cost, and what the worst path leaves."""
        return self.plan and tightest_table(self.plan._certificate, self.plan._shadow)

    def explain(self) -> str:
        """The verdict in a few lines, with what is tightest or what is short."""
        if self.plan is None or self.tightest is None:
            return f"{self}\n{self.diagnosis}{self._caveat()}"
        lines = [str(self), *_tightest_lines(self.tightest)]
        grid, options = self._study.problem.grid, self._study.problem.options
        are_dear = self.tightest["cost"].sum() > self._study.gap * abs(self.plan.cost)
        if are_dear and options.links is False and grid.units.held_links.any():
            lines.append("Links keep to their schedule. With links=True the day may cost less.")
        if grid.sources.curtailable.any():
            energy = float(np.sum(self.plan.curtailed.to_numpy() * grid.hours))
            lines.append(
                f"Curtailment is allowed; the schedule curtails {energy:,.1f} MWh of the forecast."
            )
        return "\n".join(lines) + self._caveat()

    def _caveat(self) -> str:
        """Farms that may be curtailed can always be held at their lower bounds."""
        problem = self._study.problem
        bounds, zones = problem.uncertainty._over(problem.grid.snapshots), problem.zones
        lowest = bounds._table(zones.paths.sources.lower)
        if self.verdict == "undecided" or not (zones.curtailable.all() and bounds.contains(lowest)):
            return ""
        return (
            "\nAs all sources may be curtailed and may be low throughout, this verdict is that of "
            "a plain solve at the lower bounds."
        )

    def _repr_html_(self) -> str:
        if self.tightest is not None:
            title = "The dearest margins, with their cost in the network's currency:"
            return html_of(self.verdict, f"{self.reason}\n{title}", self.tightest.head(6))
        if "diagnosis" in vars(self):
            return html_of(self.verdict, f"{self.reason}\n{self.diagnosis}")
        return html_of(self.verdict, f"{self.reason}\nUse .diagnosis to see what is short.")

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"

    def __repr__(self) -> str:
        return f"Report({self})"


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.2f}"


def _tightest_lines(table: pd.DataFrame) -> list[str]:
    dear = table[table["cost"] >= max(0.5, 1e-3 * table["cost"].sum())].head(4)
    if len(dear):
        return ["The dearest margins, at their shadow prices and in the network's currency:"] + [
            f"- {x.limit} of {x.name}: costs {_money(x.cost)}, most at {moment(x.snapshot)}"
            for x in dear.itertuples()
        ]
    # A limit that is reached at no cost is only where the solver happened to stop.
    spare = table[table["slack"] > 0].head(3)
    return ["No margin adds to the cost." + " Left on the worst path:" * (len(spare) > 0)] + [
        f"- {x.limit} of {x.name}: {figure(x.slack)} {x.unit} at {moment(x.snapshot)}"
        for x in spare.itertuples()
    ]


def assess(
    n: pypsa.Network,
    uncertainty: UncertaintySet,
    curtailment: bool | Collection[str] = False,
    solver_options: Mapping[str, Any] | None = None,
    *,
    extra_functionality: Hook | None = None,
    solver_name: str | None = None,
    **options: Any,
) -> Report:
    """Say whether a network can serve every path of a set without seeing the future.

    The network is left as it is.

    Parameters
    ----------
    curtailment
        Whether uncertain generators may be curtailed: all, none, or those named.
    solver_options
        The solver's options. A ``time_limit`` in seconds covers all the solves together; the
        answer is then the best plan so far, or ``"undecided"``. Without one, no clock bears on it.
    extra_functionality
        Your own constraints, as for `n.optimize`. They bind the schedule for the forecast.
    solver_name
        Any solver that linopy has; by default HiGHS. ``time_limit`` and ``mip_rel_gap`` keep
        those names. HiGHS still polishes its answers, and makes the proofs of ``"unsafe"``.
    **options
        The other options of `RobustConstraints`, such as `policy`, `zones` or `commitment`.
    """
    robust_options = Options(curtailment=curtailment, **options)
    solving = solver_options, extra_functionality, solver_name
    study = Study(unsolved_copy(n), uncertainty, robust_options, *solving)
    with progress.showing("assess"):
        return Report(study, search(study, with_tree=True, level=logging.INFO))
