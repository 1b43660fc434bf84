"""`assess`, the one-call entry, and its report."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.display import html_of
from pypsa_robust.options import Options
from pypsa_robust.plan.conditions import conditions
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.reports import tightest_table
from pypsa_robust.rac.obstacles import obstacles
from pypsa_robust.studies.certify import cheapest_plan, try_harder
from pypsa_robust.studies.diagnosis import Diagnosis, diagnose
from pypsa_robust.studies.study import Hook, Study, unsolved_copy
from pypsa_robust.studies.witness import Witness, find_witness
from pypsa_robust.uncertainty import UncertaintySet

#: Seconds for each of the searches that follow a first failure, unless the user sets a limit.
_SECOND_TRY = 120.0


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
    """

    def __init__(
        self, study: Study, plan: Plan | None, witness: Witness | None, status: str
    ) -> None:
        self.plan, self.witness = plan, witness
        self._study = None if plan else study
        self.verdict: Literal["safe", "unsafe", "undecided"] = (
            "safe" if plan else "unsafe" if witness else "undecided"
        )
        if plan is not None:
            self.reason = (
                f"Every path in the set can be served. The forecast costs {plan.cost:,.0f}"
            )
            self.reason += "." if status == "optimal" else ", though a cheaper plan may exist."
            self.reason += conditions(plan)
        elif witness is not None:
            self.reason = str(witness)
        elif status == "infeasible":
            self.reason = "No plan was found, and no proof that there is none."
        else:
            self.reason = f"The search stopped without a plan or a proof: {status.rstrip('.')}."
        self.reason += obstacles(study.problem.grid, study.problem.zones, self.verdict)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """What is short; None if safe. It takes several solves, and is made on first use."""
        return None if self._study is None else diagnose(self._study)

    @property
    def tightest(self) -> pd.DataFrame | None:
        """For a safe day, how near the worst path takes each resource to its limit."""
        return None if self.plan is None else tightest_table(self.plan._certificate)

    def explain(self) -> str:
        """The verdict in a few lines, with what is tightest or what is short."""
        if self.plan is None:
            return f"{self}\n{self.diagnosis}"
        lines = [str(self), "Tightest on the worst path:"]
        for row in tightest_table(self.plan._certificate).head(4).itertuples():
            lines.append(
                f"- {row.limit} of {row.name}: {row.slack:,.4g} {row.unit} left at {row.snapshot}"
            )
        plan = self.plan._certificate
        if plan.grid.sources.curtailable.any():
            energy = float(np.sum(self.plan.curtailed.to_numpy() * plan.grid.hours))
            lines.append(
                f"Curtailment is allowed; the schedule curtails {energy:,.1f} MWh of the forecast."
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        if self.plan is not None:
            tightest = tightest_table(self.plan._certificate).head(6)
            return html_of(self.verdict, f"{self.reason}\nTightest on the worst path:", tightest)
        if "diagnosis" in vars(self):
            return html_of(self.verdict, f"{self.reason}\n{self.diagnosis}")
        return html_of(self.verdict, f"{self.reason}\nUse .diagnosis to see what is short.")

    def __str__(self) -> str:
        return f"{self.verdict}: {self.reason}"

    def __repr__(self) -> str:
        return f"Report({self})"


def assess(
    n: pypsa.Network,
    uncertainty: UncertaintySet,
    curtailment: bool | Collection[str] = False,
    solver_options: Mapping[str, Any] | None = None,
    *,
    extra_functionality: Hook | None = None,
    **options: Any,
) -> Report:
    """Say whether a network can serve every path of a set without seeing the future.

    The network is left as it is.

    Parameters
    ----------
    curtailment
        Whether uncertain generators may be curtailed: all, none, or those named.
    solver_options
        HiGHS options. A ``time_limit`` in seconds covers all the solves together; the answer
        is then the best plan found that passes the recheck, or ``"undecided"``.
    extra_functionality
        Your own constraints, as for `n.optimize`. They bind the schedule for the forecast.
    **options
        The other options of `RobustConstraints`, such as `policy`, `zones` or `commitment`.
    """
    robust_options = Options(curtailment=curtailment, **options)
    study = Study(
        unsolved_copy(n), uncertainty, robust_options, solver_options, extra_functionality
    )
    # Two paths refute most hopeless days at once, unless there is a commitment to choose.
    choosing = np.isnan(study.problem.status[:, study.problem.grid.units.committable]).any()
    if (witness := None if choosing else find_witness(study, quick=True)) is not None:
        return Report(study, None, witness, "infeasible")
    attempt = cheapest_plan(study, study.problem.usual_candidates())
    if attempt.plan is None and study.has_time:
        study.hurry(_SECOND_TRY)
        witness = find_witness(study)
    if attempt.plan is None and witness is None:
        study.hurry(_SECOND_TRY)
        second = try_harder(study)
        attempt = second if second.plan or attempt.status == "infeasible" else attempt
    return Report(study, attempt.plan, witness, attempt.status)
