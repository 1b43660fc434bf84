"""Time against PyPSA's own, measured in the same run."""

import resource
from collections.abc import Iterator
from pathlib import Path

import pypsa
from common import COMMITMENT, QUIET, SEASONS, deterministic, elia, timed, with_wind

import pypsa_robust as pr


def against_plain(
    n: pypsa.Network, uncertainty: pr.UncertaintySet, curtailment: bool, options: dict[str, float]
) -> tuple[pr.Report, str]:
    cost, plain = deterministic(n, options)
    report, robust = timed(pr.assess, n, uncertainty, curtailment, options)
    premium = f", cost {report.plan.cost / cost - 1:+.2%}" if report.plan else ""
    return (
        report,
        f"{robust / plain:.2f} times ({robust:.1f} s / {plain:.1f} s), {report.verdict}{premium}",
    )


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
    deterministic(elia(data, slots=4).network, {})  # the first solve pays for the imports
    for day in ("2018-01-06", "2018-01-14"):
        n, uncertainty, _ = elia(data, day)
        yield f"{day}: {against_plain(n, uncertainty, False, {'time_limit': 120.0})[1]}"


def _rts(data: Path, minutes: int, days: tuple[str, ...]) -> Iterator[str]:
    for day in days:
        n, uncertainty, _ = pr.cases.rts_gmlc(data / "rts-gmlc", day, minutes=minutes)
        yield f"{day}: {against_plain(n, uncertainty, True, COMMITMENT)[1]}"


def rts_hourly(data: Path) -> Iterator[str]:
    return _rts(data, 60, SEASONS)


def rts_quarters(data: Path) -> Iterator[str]:
    return _rts(data, 15, SEASONS[1:2])


def scigrid(data: Path) -> Iterator[str]:
    n = pypsa.Network(data / "pypsa" / "scigrid-de.nc")
    farms = n.generators_t.p_max_pu.columns
    forecast = n.generators_t.p_max_pu * n.generators.p_nom[farms]
    uncertainty = pr.UncertaintySet(0.9 * forecast, 1.1 * forecast)
    report, line = against_plain(n, uncertainty, True, {"time_limit": 600.0})
    yield f"{len(farms)} sources: {line}"
    for path in uncertainty.hostile_paths(5)[::2]:
        run, seconds = timed(pr.simulate, report.plan, path)
        broken = len(run.validate().violations)
        yield f"hostile path: {seconds / len(path):.2f} s a slot, {broken} limits broken"


def growth(data: Path) -> Iterator[str]:
    for slots, minutes in ((96, 15), (288, 5), (960, 15)):
        n, uncertainty, actual = pr.cases.ieee30(slots=slots, minutes=minutes)
        built = n.copy()
        model = built.optimize.create_model(include_objective_constant=False)
        pr.RobustConstraints(uncertainty)(built)
        size = f"{model.ncons / slots:.0f} rows and {model.nvars / slots:.0f} variables a slot"
        del built, model
        report, seconds = timed(pr.assess, n, uncertainty, solver_options={"time_limit": 900.0})
        run, stepping = timed(pr.simulate, report.plan, actual)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield (
            f"{slots} synthetic slots of {minutes} min: {size}; assess {seconds:.1f} s; "
            f"{1e3 * stepping / slots:.0f} ms a step; {peak:.2f} GB; "
            f"{len(run.validate().violations)} limits broken"
        )
