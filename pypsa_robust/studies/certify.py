"""The two solves of a search: the cheapest plan, and the widest part of the set that is covered."""

from dataclasses import dataclass

from pypsa_robust.errors import NotCertifiedError
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import SOLVED
from pypsa_robust.plan.plan import Plan
from pypsa_robust.rac.candidates.pairs import CandidatePairs, refined_candidates, used_candidates
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.problem import RobustProblem
from pypsa_robust.rac.solve import RobustSolver
from pypsa_robust.studies.study import Study
from pypsa_robust.tuning import TUNING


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
    improves: bool = False,
) -> tuple[Plan | None, str]:
    """A plan if there is one, and the solver's status or why the checker refused.

    A given `problem` is known to be feasible. A solve that only `improves` gets less work.
    """
    program, dispatch = study.loaded(bounded=improves, most_steps=TUNING.most_steps[improves])
    known = improves or problem is not None
    # A reward may not outweigh the price of capacity, and it slows a large grid.
    firm = known or study.problem.is_large or dispatch.grid.capacities.extendable.any()
    firm |= (problem or study.problem).zones.curtailable.all()
    # A variable for what is missing keeps its penalty out of the objective, and so out of the gap.
    scale = 1.0 if firm or len(program.integers) else 1 - program.unnamed((), 0.0, 1.0)
    formulation = study.formulate(program, dispatch, candidates, scale, problem)
    search = RobustSolver.of(formulation)
    if study.hints.full is not None:
        search.flows.add(study.hints.full)
    if isinstance(scale, Expr):
        status = search.solve_whole_set(scale, dispatch.grid.rough_cost())
    else:
        status = search.solve()
    try:
        return study.plan(formulation) if status in SOLVED else None, status
    except NotCertifiedError as error:
        return None, str(error)


def covered(
    study: Study, problem: RobustProblem, candidates: CandidatePairs, most: float
) -> tuple[float, Formulation | None]:
    """The largest multiple of the set, up to `most`, that these candidates cover."""
    if not study.clock.allows_more():
        return 0.0, None
    program, dispatch = study.loaded(bounded=True)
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
    best, solved = Coverage(0.0, problem, CandidatePairs()), None
    for round_ in range(TUNING.rounds):
        if solved is not None and not (study.learn(solved) | problem.refines):
            break
        if solved is not None and problem.refines:
            candidates = refined_candidates(problem.grid, problem.zones, solved.policy())
        scale, found = covered(study, problem, candidates, most)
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
    candidates = used_candidates(solved.policy(), solved.dispatch.grid)
    for freer in problem.freer(candidates):
        own = candidates if freer.zones is problem.zones else freer.usual_candidates()
        if (scale := covered(study, freer, own, most)[0]) > best.scale:
            best = Coverage(scale, freer, own)
        if scale > most - 1e-9:
            break
    return best
