"""The one search, for `assess`, the hook and `operate` alike: a list of stages, and a loop."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from pypsa_robust import progress
from pypsa_robust.errors import listing
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.plan.conditions import conditions
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.tightest import tightest_table
from pypsa_robust.rac.candidates.pairs import CandidatePairs, is_small, paired_fleets
from pypsa_robust.rac.candidates.takers import Takers
from pypsa_robust.rac.obstacles import obstacles
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.studies.certify import cheapest_plan, widest_coverage
from pypsa_robust.studies.study import Study
from pypsa_robust.studies.witness import Witness, find_hopeless_outages, find_witness
from pypsa_robust.tuning import TUNING

logger = logging.getLogger("pypsa_robust.search")
_LATE, OUT_OF_TIME = "time limit reached", "The time limit was reached."


class Step(NamedTuple):
    """A row of the trace."""

    stage: str
    why: str
    outcome: str
    cost: float
    seconds: float


@dataclass(eq=False)
class Outcome:
    """What a search has found so far."""

    plan: Plan | None = None
    cost: float = np.inf  # as the search counts it
    witness: Witness | None = None
    hopeless: list[str] = field(default_factory=list)  # outages that no dispatch secures
    status: str = "infeasible"  # a solver's, or why the checker refused
    steps: list[Step] = field(default_factory=list)

    @property
    def verdict(self) -> Literal["safe", "unsafe", "undecided"]:
        return "safe" if self.plan else "unsafe" if self.witness else "undecided"

    def reason(self, study: Study) -> str:
        """The evidence for the verdict, in a sentence or a few."""
        if self.plan is not None:
            text = f"Every path in the set can be served. The forecast costs {self.plan.cost:,.0f}"
            if self.status != "optimal":
                text += ", though a cheaper plan may exist"
                if 0 < (bound := study.cost_bound) <= self.plan.cost:
                    saving = 1 - bound / self.plan.cost
                    text += f": none costs under {bound:,.0f}, {saving:.1%} less"
            text += "." + f" {OUT_OF_TIME}" * (self.status == _LATE)
            text += conditions(self.plan)
        elif self.witness is not None:
            text = str(self.witness)
        elif self.status != "infeasible":
            text = f"The search stopped without a plan or a proof: {self.status.rstrip('.')}."
        elif study.hints.status == "infeasible" and study.plain_cost() == np.inf:
            text = "The forecast itself cannot be served: PyPSA's own solve is infeasible."
        else:
            text = "No plan was found, and no proof that there is none."
        if self.hopeless:
            text += f" No dispatch can secure the loss of {listing(self.hopeless)}."
        return text + obstacles(study.problem, self.verdict, study.network)


@dataclass(frozen=True)
class Stage:
    """`run` adds what it finds to the outcome, and returns how it ended and the cost it found."""

    name: str
    why: str
    run: Callable[[Study, Outcome], tuple[str, float]]
    #: Once there is a plan: the part of its margins' cost that this stage is expected to save.
    saves: float = 0.0
    #: The limits whose margins it can make cheaper, as a pattern. Pairs ease ramps and stores.
    eases: str = "ramp|stor"
    #: Under a time limit: whether it must leave some time for a later stage.
    leaves_time: bool = False
    #: The time to be left is at least this multiple of the stage's own.
    keeps_time: float = 0.0


def stages_for(problem: RobustProblem, with_tree: bool) -> list[Stage]:
    """The stages worth having for a problem, in their order."""
    grid, units, zones = problem.grid, problem.grid.units, problem.zones
    linear = not (units.committable.any() or units.opposed)
    fleets = paired_fleets(grid, zones, problem.options)
    few_first = bool(fleets) and problem.refines and not is_small(grid, zones)
    easy = few_first and not units.committable.any()
    easy &= all(fleet.has_ample_ramp or zones.curtailable[fleet.zone] for fleet in fleets)
    many, many_slow = (
        linear and (units.takes_part & among).sum() >= TUNING.many_units
        for among in (True, units.has_ramp.any(axis=0))
    )
    whole, more = (0.0, 0.0) if problem.is_large else (1.0, TUNING.refinement)
    floor = bool(zones.curtailable.all())
    is_open = np.isnan(problem.status[:, units.committable]).any()
    # The branches make that stage several times slower, so it leaves them to the tree if it can.
    bounds = partial(_tree, quick=True, on_the_grid=not (with_tree or problem.is_large))
    planning = partial(Stage, leaves_time=floor)
    pairing = partial(planning, why="stores can ease the ramps")
    stages = [
        (grid.outages, Stage("outages", "one may overload a branch by itself", _outages)),
        (
            not (is_open or (floor and problem.is_large)),
            Stage("bounds", "a path along the bounds may fail even with foresight", bounds),
        ),
        # The stage at the lower bounds takes about as long as this one.
        (True, Stage("forecast", "it bounds the cost and shows what binds", _hints, keeps_time=2)),
        (many, planning("likely units", "there are many units to choose from", _likely_units)),
        (
            not fleets or (easy and not many),
            planning(
                "no pairs",
                "ramps are ample, or farms may be curtailed" if fleets else "no pair is on offer",
                partial(_plan, candidates=CandidatePairs()),
                saves=0.0 if many_slow else TUNING.refinement,
                eases=".*",
            ),
        ),
        (few_first, pairing("few pairs", run=partial(_pairs, few=True), saves=whole)),
        (fleets, pairing("pairs", run=_pairs, saves=more if few_first else whole)),
        (floor, Stage("lower bounds", "every source may be curtailed", _lower_bounds)),
        (
            with_tree,
            Stage("tree", "there is no plan, so there may be a proof", _tree, leaves_time=True),
        ),
        (True, Stage("better pairs", "there is neither a plan nor a proof", _better_pairs)),
    ]
    return [stage for wanted, stage in stages if wanted]


def search(study: Study, with_tree: bool = False, level: int = logging.DEBUG) -> Outcome:
    """Run the stages until there is a proof, or a plan on which none is expected to improve."""
    found, clock = Outcome(), study.clock
    kept = TUNING.kept_time * clock.left if np.isfinite(clock.left) else 0.0
    for stage in stages_for(study.problem, with_tree):
        if found.witness or found.hopeless:
            break
        if found.plan is not None and not _may_save(study, found, stage):
            continue
        progress.stage(stage.name)
        best = found.cost
        began, why = time.perf_counter(), stage.why + ", and it may cost less" * bool(found.plan)
        with clock.within(less=kept * (stage.leaves_time and not found.plan)):
            outcome, cost = stage.run(study, found) if clock.allows_more() else (_LATE, np.nan)
        step = Step(stage.name, why, outcome, cost, time.perf_counter() - began)
        found.steps.append(step)
        logger.log(level, "%s (%s): %s; cost %.6g; %.2f s", *step)
        if np.isfinite(best) and best - found.cost <= study.gap * abs(best):
            break  # more of the same will not help either
        kept = max(kept, stage.keeps_time * step.seconds)
    if clock.has_cut and not found.witness:
        found.status = _LATE
    return found


def _may_save(study: Study, found: Outcome, stage: Stage) -> bool:
    """Whether the stage is expected to save more than the gap."""
    assert found.plan is not None
    enough = study.gap * abs(found.cost)
    if not stage.saves or found.cost - study.cost_bound <= enough:
        return False
    table = tightest_table(found.plan._certificate, found.plan._shadow)
    eased = table["limit"].str.match(stage.eases)
    return bool(stage.saves * table["cost"][eased].sum() > enough)


def _outages(study: Study, found: Outcome) -> tuple[str, float]:
    found.witness, found.hopeless = find_hopeless_outages(study)
    return "unsafe" if found.hopeless else "no proof", np.nan


def _tree(study: Study, found: Outcome, **how: bool) -> tuple[str, float]:
    found.witness = find_witness(study, **how)
    return "unsafe" if found.witness else "no proof", np.nan


def _hints(study: Study, found: Outcome) -> tuple[str, float]:
    return study.hints.status, study.hints.cost


def _plan(
    study: Study, found: Outcome, candidates: CandidatePairs, wider: RobustProblem | None = None
) -> tuple[str, float]:
    """Keep the cheapest plan with these candidates, if it beats the best so far."""
    if study.hints.status == "infeasible":
        return "infeasible, as the forecast is", np.nan
    plan, status = cheapest_plan(study, candidates, wider, bool(found.plan))
    if plan is None:
        if found.plan is None and found.status == "infeasible":
            found.status = status
        return status, np.nan
    if (cost := study.cost_of(plan)) <= found.cost:
        found.plan, found.cost, found.status = plan, cost, status
        progress.best_cost(plan.cost)
    return "safe" if status == SOLVED[0] else "safe, short of the gap", plan.cost


def _pairs(study: Study, found: Outcome, few: bool = False) -> tuple[str, float]:
    return _plan(study, found, study.problem.usual_candidates(few))


def _likely_units(study: Study, found: Outcome) -> tuple[str, float]:
    if study.hints.takers is None:
        return "no prices to choose them by", np.nan
    return _plan(study, found, CandidatePairs(takers=study.hints.takers))


def _lower_bounds(study: Study, found: Outcome) -> tuple[str, float]:
    """Each farm is scheduled at its lower bound. That is dear, but takes about one plain solve."""
    nobody = Takers.nobody(study.problem.grid, study.problem.zones)
    return _plan(study, found, CandidatePairs(takers=nobody))


def _better_pairs(study: Study, found: Outcome) -> tuple[str, float]:
    if study.hints.status == "infeasible":
        return "infeasible, as the forecast is", np.nan
    if (widest := widest_coverage(study)).scale < 1 - 1e-9:
        return f"covers {widest.scale:.1%} of the set", np.nan
    return _plan(study, found, widest.candidates, widest.problem)
