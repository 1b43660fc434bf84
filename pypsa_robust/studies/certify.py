"""Look for a plan: a simple one first, then with pairs, then with better ones and freer shares."""

import math
import time
from dataclasses import dataclass, replace

from pypsa_robust import progress
from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.plan.plan import Plan
from pypsa_robust.plan.tightest import tightest_table
from pypsa_robust.rac.candidates.pairs import CandidatePairs, is_small
from pypsa_robust.rac.candidates.takers import Takers
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.studies.refine import refined_candidates, used_candidates
from pypsa_robust.studies.study import Study

_ROUNDS = 4
#: Time is short if the plain solve takes this part of it.
_HURRIED = 0.1
_PATIENCE = 30.0  # seconds in which to improve on a plan, however quickly that was found
_FREE_SHARES = 15_000  # the most share variables with which every slot gets its own


@dataclass(frozen=True, eq=False)
class Attempt:
    plan: Plan | None
    status: str  # the solver's, or why the recheck failed
    cost: float = math.inf


@dataclass(frozen=True, eq=False)
class Coverage:
    """The largest part of the set that some candidate pairs cover."""

    scale: float
    problem: RobustProblem
    candidates: CandidatePairs


def cheapest_plan(
    study: Study,
    candidates: CandidatePairs,
    problem: RobustProblem | None = None,
    known: bool = False,
) -> Attempt:
    """`known` says that the candidates cover the whole set."""
    if not study.has_time:
        return Attempt(None, "time limit reached")
    program, dispatch = study.loaded()
    # A reward may not outweigh the price of capacity, and it slows a large grid.
    firm = known or dispatch.grid.is_large or dispatch.grid.capacities.extendable.any()
    firm |= (problem or study.problem).zones.curtailable.all()
    scale = 1.0 if firm or len(program.integers) else program.variables("scale", {}, 0.0, 1.0)
    formulation = study.formulate(program, dispatch, candidates, scale, problem)
    search = RobustSolver.of(formulation)
    if study.wants_hints and study.hints.full is not None:
        search.flows.add(study.hints.full)
    status = (
        search.solve_whole_set(scale, dispatch.grid.rough_cost())
        if isinstance(scale, Expr)
        else search.solve()
    )
    if status not in SOLVED:
        return Attempt(None, status)
    try:
        plan = study.plan(formulation)
    except NotCertifiedError as error:
        return Attempt(None, str(error))
    progress.best_cost(plan.cost)
    return Attempt(plan, status, study.cost_of(plan))


def _widest(
    study: Study, problem: RobustProblem, candidates: CandidatePairs, most: float
) -> tuple[float, Formulation | None]:
    if not study.has_time:
        return 0.0, None
    program, dispatch = study.loaded()
    scale = program.variables("scale", {}, 0.0, most)
    formulation = study.formulate(program, dispatch, candidates, scale, problem)
    program.minimise(-scale * 1e3)
    if RobustSolver.of(formulation).solve() not in SOLVED:
        return 0.0, None
    return float(scale.value(program.solution())), formulation


def widest_coverage(study: Study, most: float = 1.0) -> Coverage:
    """Improve the candidates for as long as that covers more of the set, up to `most` times it."""
    problem = study.problem
    candidates = problem.usual_candidates()
    best = Coverage(0.0, problem, CandidatePairs())
    solved = None
    refines = problem.refines
    for round_ in range(_ROUNDS):
        if solved is not None and not (study.learn(solved) | refines):
            break
        if round_ and refines:
            candidates = refined_candidates(problem, solved)
        scale, found = _widest(study, problem, candidates, most)
        if found is None:
            break
        gained = scale > 1.002 * best.scale
        if scale >= best.scale:
            best, solved = Coverage(scale, problem, candidates), found
        if scale > most - 1e-9:
            return best
        if round_ and not gained:
            break

    if solved is None:  # not even the forecast can be served
        return best
    candidates = used_candidates(solved)
    for freer in problem.freer(candidates, _FREE_SHARES):
        own = candidates if freer.zones is problem.zones else freer.usual_candidates()
        if (scale := _widest(study, freer, own, most)[0]) > best.scale:
            best = Coverage(scale, freer, own)
        if scale > most - 1e-9:
            break
    return best


def try_harder(study: Study) -> Attempt:
    widest = widest_coverage(study) if study.has_time else None
    if widest is None or widest.scale < 1 - 1e-9:
        return Attempt(None, "infeasible" if study.has_time else "time limit reached")
    return cheapest_plan(study, widest.candidates, widest.problem, known=True)


def _without_pairs(study: Study) -> CandidatePairs | None:
    """A first choice that is much quicker to solve, where it is likely to be enough."""
    if study.wants_hints and study.hints.takers is not None:
        return CandidatePairs(takers=study.hints.takers)
    return CandidatePairs() if study.problem.tries_without_pairs else None


def _is_good_enough(study: Study, plan: Plan) -> bool:
    """Whether richer choices could save too little: pairs only ease the ramps and the stores."""
    if study.problem.grid.is_large or study.is_within_gap(study.cost_of(plan)):
        return True
    table = tightest_table(plan._certificate, plan._shadow)
    eased = table["limit"].str.match("ramp|stor")
    return bool(table["cost"][eased].sum() <= study.gap * abs(plan.cost))


def _cheaper(one: Attempt, other: Attempt) -> Attempt:
    """The cheaper plan, with the news that the later attempt ran out of time if it did."""
    if one.plan is None or (other.plan is not None and other.cost <= one.cost):
        return other
    return one if other.status in (*SOLVED, "infeasible") else replace(one, status=other.status)


def _staged_plan(study: Study, best: Attempt) -> Attempt:
    """First without pairs, and then with them. Improving on a plan gets a limited time."""
    began, simple = time.monotonic(), _without_pairs(study)
    if simple is None:
        return _with_pairs(study, best, known=False)
    attempt = cheapest_plan(study, simple)
    best = _cheaper(best, attempt)
    if attempt.plan is None:
        return _with_pairs(study, best, known=False)
    if not study.problem.refines or _is_good_enough(study, attempt.plan):
        return best
    with study.within(1.0, max(_PATIENCE, 10 * (time.monotonic() - began))):
        return _with_pairs(study, best, known=True)


def _with_pairs(study: Study, best: Attempt, known: bool) -> Attempt:
    """A few if the gap is wide, and then the usual ones."""
    problem = study.problem
    rough = study.is_rough and problem.refines and not is_small(problem.grid, problem.zones)
    for few in (True, False) if rough else (False,):
        if not study.has_time:
            return replace(best, status="time limit reached")
        candidates = problem.usual_candidates(few)
        attempt = cheapest_plan(study, candidates, known=known)
        best = _cheaper(best, attempt)
        if attempt.plan or not candidates.pairs:
            break
    return best


def first_plan(study: Study) -> Attempt:
    """The best plan that the usual choices give in the time allowed.

    If every source may be curtailed, the schedule for the lower bounds is a plan too. It takes
    about one plain solve, so time is kept for it, or it comes first if time is short.
    """
    problem, best, left = study.problem, Attempt(None, "time limit reached"), study.time_left
    if not (study.has_time and problem.zones.curtailable.all()):
        return _staged_plan(study, best) if study.has_time else best
    floor = CandidatePairs(takers=Takers.nobody(problem.grid, problem.zones))
    slow = problem.grid.is_large and study.hints is not None
    if hurried := slow and study.time_left < (1 - _HURRIED) * left:
        best = replace(cheapest_plan(study, floor), status="time limit reached")
    with study.within(1.0 if hurried else 0.8):
        best = _staged_plan(study, best)
    if best.plan is None and not hurried and (last := cheapest_plan(study, floor)).plan:
        return replace(last, status=best.status)
    return best


def find_plan(study: Study) -> Attempt:
    """What `assess` does, less the search for a witness."""
    first = first_plan(study)
    return first if first.plan else try_harder(study)
