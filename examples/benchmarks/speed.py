"""Time against PyPSA's own, measured in the same run."""

import resource
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import networks
import pypsa
import ucjl
from common import QUIET, SEASONS, elia, timed, with_wind
from cost_floor import cost_floor

import pypsa_robust as pr

OPTIONS = {"mip_rel_gap": 0.01, "time_limit": 600.0}
#: Seconds after which PyPSA's own solve is stopped. The ratio is then an upper bound.
_PLAIN_LIMIT = 200.0
Certify = Callable[[pypsa.Network, pr.UncertaintySet], tuple[pr.Plan | None, float]]


def typical(measure: Callable[[], tuple[Any, float]]) -> tuple[Any, float]:
    """A result and its seconds: the median of three runs, if one takes under a minute."""
    result, seconds = measure()
    return result, seconds if seconds >= 60 else median([seconds, measure()[1], measure()[1]])


def assessing(curtailment: bool) -> Certify:
    def certify(n: pypsa.Network, uncertainty: pr.UncertaintySet) -> tuple[pr.Plan | None, float]:
        report, seconds = timed(pr.assess, n, uncertainty, curtailment, OPTIONS)
        if report.plan is None or "cheaper plan" in report.reason:
            print(report)
        return report.plan, seconds

    return certify


def optimizing(n: pypsa.Network, uncertainty: pr.UncertaintySet) -> tuple[pr.Plan, float]:
    n, robust = n.copy(), pr.RobustConstraints(uncertainty, curtailment=True)
    seconds = timed(n.optimize, extra_functionality=robust, solver_options=OPTIONS, **QUIET)[1]
    plan, recheck = timed(robust.plan, n)
    return plan, seconds + recheck


def plainly(n: pypsa.Network, limit: float) -> tuple[tuple[float, bool], float]:
    """PyPSA's cost, or its bound on that if it did not finish; whether it did; and its seconds."""
    n, options = n.copy(), OPTIONS | {"time_limit": limit}
    (_, condition), seconds = timed(n.optimize, solver_options=options, **QUIET)
    finished = condition == "optimal"
    cost = n.objective if finished else n.model.solver_model.getInfo().mip_dual_bound
    return (cost if cost > 0 else float("nan"), finished), seconds


def against_plain(
    n: pypsa.Network,
    uncertainty: pr.UncertaintySet,
    certify: Certify | None = None,
    limit: float = _PLAIN_LIMIT,
) -> Iterator[str]:
    """Time to a rechecked plan, its cost, and what three hostile paths do to it."""
    certify = certify or assessing(curtailment=True)
    plan, robust = typical(lambda: certify(n, uncertainty))
    runs = [timed(pr.simulate, plan, x) for x in uncertainty.hostile_paths(3)] if plan else []
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    (cost, finished), plain = typical(lambda: plainly(n, limit))
    ratio = f"{robust / plain:.2f} times ({robust:.1f} s / {plain:.1f} s)"
    yield ratio if finished else f"under {ratio}"
    if plan is None:
        return
    passed = sum(run.validate().ok and run.certified.all() for run, _ in runs)
    stepping = median(seconds for _, seconds in runs) / len(n.snapshots)
    slack = plan.slack[["forward flow", "backward flow"]].min()
    full = slack[slack < 1e-3].index.unique(-1)
    yield (
        f"  cost {plan.cost:,.0f}, {plan.cost / cost - 1:+.2%} on the plain "
        f"{'cost' if finished else 'bound'}; {len(full)} branches bind; "
        f"{passed} of 3 hostile paths pass; {stepping:.3f} s a step; peak {peak:.2f} GB so far"
    )
    if plan.cost > 1.03 * cost:
        yield f"  no plan is under {cost_floor(n, uncertainty) / cost - 1:+.2%}"


def _each(cases: dict[str, networks.Case], **how: Any) -> Iterator[str]:
    for name, (n, uncertainty, *_) in cases.items():
        yield from (f"{name}: {line}" for line in against_plain(n, uncertainty, **how))


def step(data: Path) -> Iterator[str]:
    n, uncertainty, actual = elia(data)
    plan, rolling = pr.assess(n, uncertainty).plan, with_wind(n, actual)
    rolling.generators_t.p_min_pu *= 0  # so that every window solves
    ours = timed(pr.simulate, plan, actual)[1] / len(actual)
    theirs = timed(rolling.optimize.optimize_with_rolling_horizon, horizon=1, **QUIET)[1] / len(
        actual
    )
    yield f"{theirs / ours:.0f} times faster ({1e3 * ours:.1f} ms / {1e3 * theirs:.0f} ms a slot)"


def ieee30(data: Path) -> Iterator[str]:
    days = {day: elia(data, day) for day in ("2018-01-06", "2018-01-14")}
    return _each(days, certify=assessing(curtailment=False))


def rts_hourly(data: Path) -> Iterator[str]:
    days = [f"2020-{month:02}-15" for month in range(1, 13)]
    return _each({day: pr.cases.rts_gmlc(data / "rts-gmlc", day) for day in days})


def rts_quarters(data: Path) -> Iterator[str]:
    days = {day: pr.cases.rts_gmlc(data / "rts-gmlc", day, minutes=15) for day in SEASONS}
    return _each(days, limit=150.0)


def scigrid(data: Path) -> Iterator[str]:
    return against_plain(*networks.scigrid(data, ramps=True))


def scigrid_hook(data: Path) -> Iterator[str]:
    return against_plain(*networks.scigrid(data), optimizing)


def france(data: Path) -> Iterator[str]:
    return against_plain(*networks.france(data, ramps=True))


def polish(data: Path) -> Iterator[str]:
    return against_plain(*ucjl.instance(data, ucjl.POLISH))


def polish_tight(data: Path) -> Iterator[str]:
    return against_plain(*ucjl.instance(data, ucjl.POLISH, ucjl.TIGHT))


def pegase(data: Path) -> Iterator[str]:
    return against_plain(*ucjl.instance(data, ucjl.PEGASE))


def growth(data: Path) -> Iterator[str]:
    for slots, minutes in ((96, 15), (288, 5), (960, 15)):
        n, uncertainty, actual = pr.cases.ieee30(slots=slots, minutes=minutes)
        built = n.copy()
        model = built.optimize.create_model(include_objective_constant=False)
        pr.RobustConstraints(uncertainty)(built)
        size = f"{model.ncons / slots:.0f} rows and {model.nvars / slots:.0f} variables a slot"
        del built, model
        plan, seconds = typical(partial(assessing(curtailment=False), n, uncertainty))
        run, stepping = timed(pr.simulate, plan, actual)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield (
            f"{slots} synthetic slots of {minutes} min: {size}; assess {seconds:.1f} s; "
            f"{1e3 * stepping / slots:.0f} ms a step; {peak:.2f} GB; "
            f"{len(run.validate().violations)} limits broken"
        )
