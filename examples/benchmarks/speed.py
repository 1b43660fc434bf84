"""Time against PyPSA's own, measured in the same run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import networks
import pypsa
import ucjl
from common import ELIA_DAYS, HOSTILE, QUIET, Setup, elia, peak, replayed, size, timed, with_wind
from cost_floor import cost_floor
from random_networks import random_network
from records import Record

import pypsa_robust as pr

OPTIONS = {"mip_rel_gap": 0.01, "time_limit": 600.0}
#: The days of `growth`: their snapshots, and the minutes in each.
LENGTHS = {f"{slots} of {m} min": (slots, m) for slots, m in ((96, 15), (288, 5), (960, 15))}
TINY = [f"seed {seed}" for seed in range(4)]
_LINKS = ("plant", "heat pumps", "battery", "cable", "curtailment")
WIDTHS = {"±12%": 12, "±15%": 15}
#: Elia's days for `step`: one stays in its set, and one leaves it.
STEPS = dict(zip(("Inside the set", "Leaving it"), ELIA_DAYS, strict=True))
Certify = Callable[[pypsa.Network, pr.UncertaintySet], tuple[pr.Plan | None, float]]


def assessing(
    n: pypsa.Network, uncertainty: pr.UncertaintySet, curtailment: bool = True, **options: Any
) -> tuple[pr.Plan | None, float]:
    report, seconds = timed(pr.assess, n, uncertainty, curtailment, OPTIONS, **options)
    if report.plan is None or "cheaper plan" in report.reason:
        print(f"  {report}", flush=True)
    return report.plan, seconds


def optimizing(n: pypsa.Network, uncertainty: pr.UncertaintySet) -> tuple[pr.Plan, float]:
    n, robust = n.copy(), pr.RobustConstraints(uncertainty, curtailment=True)
    seconds = timed(n.optimize, extra_functionality=robust, solver_options=OPTIONS, **QUIET)[1]
    plan, checking = timed(robust.plan, n)
    return plan, seconds + checking


def plainly(n: pypsa.Network, limit: float, **secured: Any) -> tuple[tuple[float, bool], float]:
    """PyPSA's cost, or its bound on that if it did not finish; whether it did; and its seconds."""
    n, options = n.copy(), OPTIONS | {"time_limit": limit}
    if secured:
        solve = partial(n.optimize.optimize_security_constrained, **secured)
    else:
        solve = partial(n.optimize, include_objective_constant=False)
    (_, ending), seconds = timed(
        solve, solver_options=options, log_to_console=False, progress=False
    )
    finished = ending == "optimal"
    cost = n.objective if finished else n.model.solver_model.getInfo().mip_dual_bound
    return (cost if cost > 0 else float("nan"), finished), seconds


def alone(
    setup: Setup, n: pypsa.Network, uncertainty: pr.UncertaintySet, certify: Certify
) -> tuple[pr.Plan | None, float, dict[str, object]]:
    """A checked plan, its seconds, and the record of those and of the hostile paths."""
    plan, seconds, runs = setup.typical(lambda: certify(n, uncertainty))
    record = {"Runs": runs, "Ours, s": f"{seconds:.1f}"}
    cost = {"Cost": f"{plan.cost:,.0f}" if plan else "no plan"}
    paths = replayed(plan, uncertainty.hostile_paths(HOSTILE))
    blank = dict.fromkeys(("PyPSA, s", "Ratio", "Extra cost", "Floor"))
    return plan, seconds, {**record, **cost, **blank, **paths, **size(n), **peak()}


def compared(
    setup: Setup, n: pypsa.Network, plan: pr.Plan | None, ours: float, **secured: Any
) -> dict[str, object]:
    """PyPSA's columns. Its solve is repeated by the same rule, and gives bounds if stopped."""
    if not setup.pypsa_limit:
        return {}
    (cost, finished), theirs, _ = setup.typical(lambda: plainly(n, setup.pypsa_limit, **secured))
    over, under = ("", "") if finished else (">", "<")
    record: dict[str, object] = {
        "PyPSA, s": f"{over}{theirs:.1f}",
        "Ratio": f"{under}{ours / theirs:.2f}",
    }
    if plan is None:
        return record | {"Ratio": "no plan"}
    if cost > 0:
        record["Extra cost"] = f"{under}{plan.cost / cost - 1:+.2%}"
    if plan.cost > 1.03 * cost and finished and not secured and n.generators.committable.any():
        floor = cost_floor(n, plan.uncertainty)  # says nothing if its solve was stopped early
        record["Floor"] = f"{floor / cost - 1:+.2%}" if floor > cost else None
    return record


def against_plain(setup: Setup, case: networks.Case, certify: Certify = assessing) -> Record:
    n, uncertainty, *_ = case
    plan, seconds, record = alone(setup, n, uncertainty, certify)
    return record | compared(setup, n, plan, seconds)


def ieee30(setup: Setup, day: str) -> Record:
    return against_plain(setup, elia(setup.data, day), partial(assessing, curtailment=False))


def rts_hourly(setup: Setup, day: str) -> Record:
    return against_plain(setup, pr.cases.rts_gmlc(setup.data / "rts-gmlc", day))


def rts_quarters(setup: Setup, day: str) -> Record:
    return against_plain(setup, pr.cases.rts_gmlc(setup.data / "rts-gmlc", day, minutes=15))


def tiny(setup: Setup, case: str) -> Record:
    """Nine buses and 12 snapshots, with every kind of Link that `random_network` has."""
    n, uncertainty, options = random_network(TINY.index(case), _LINKS, slots=12)
    return against_plain(setup, (n, uncertainty), partial(assessing, **options))


def italy(setup: Setup) -> Record:
    return against_plain(setup, networks.italy(setup.data), partial(assessing, links=True))


def many_units(setup: Setup) -> Record:
    return against_plain(setup, networks.many_units())


def scigrid(setup: Setup, width: str) -> Record:
    return against_plain(setup, networks.scigrid(setup.data, WIDTHS[width], ramps=True))


def scigrid_hook(setup: Setup, width: str) -> Record:
    return against_plain(setup, networks.scigrid(setup.data, WIDTHS[width]), optimizing)


def france(setup: Setup) -> Record:
    return against_plain(setup, networks.france(setup.data, ramps=True))


def polish(setup: Setup) -> Record:
    return against_plain(setup, ucjl.instance(setup.data, ucjl.POLISH))


def polish_tight(setup: Setup) -> Record:
    """Nine lines bind. Slightly lower ratings make this case much harder."""
    return against_plain(setup, ucjl.instance(setup.data, ucjl.POLISH, ucjl.TIGHT))


def pegase(setup: Setup) -> Record:
    return against_plain(setup, ucjl.instance(setup.data, ucjl.PEGASE))


def step(setup: Setup, case: str) -> Record:
    """The 30-bus system on its measured wind, against a step of PyPSA's rolling horizon."""
    n, uncertainty, actual = elia(setup.data, STEPS[case])
    ours, rolling = replayed(pr.assess(n, uncertainty).plan, [actual]), with_wind(n, actual)
    rolling.generators_t.p_min_pu *= 0  # so that every window solves
    seconds = timed(rolling.optimize.optimize_with_rolling_horizon, horizon=1, **QUIET)[1]
    theirs = 1e3 * seconds / len(actual)
    faster = theirs / float(str(ours["Mean step, ms"]).replace(",", ""))
    return {**ours, "PyPSA's step, ms": f"{theirs:,.0f}", "Times faster": f"{faster:.0f}"}


def growth(setup: Setup, length: str) -> Record:
    """The 30-bus system on synthetic profiles. The size is that of the model in `n.optimize`."""
    slots, minutes = LENGTHS[length]
    n, uncertainty, actual = pr.cases.ieee30(slots=slots, minutes=minutes)
    built = n.copy()
    model = built.optimize.create_model(include_objective_constant=False)
    pr.RobustConstraints(uncertainty)(built)
    rows, variables = round(model.ncons / slots), round(model.nvars / slots)
    del built, model
    plan, seconds, runs = setup.typical(partial(assessing, n, uncertainty, False))
    return {
        "Rows a snapshot": rows,
        "Variables a snapshot": variables,
        "Runs": runs,
        "Ours, s": f"{seconds:.1f}",
        **replayed(plan, [actual]),
        **peak(),
    }
