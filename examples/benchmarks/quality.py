"""Cost, storage and verdicts against their baselines."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import networks
import numpy as np
import pandas as pd
import pypsa
from common import COMMITMENT, SEASONS, deterministic, elia, timed, with_wind

import pypsa_robust as pr

LIMIT = {"time_limit": 300.0}


def fuel(data: Path) -> Iterator[str]:
    """Real-time cost over perfect foresight, on the January days that stay in the set.

    At this size of store the affine policy needs curtailment, so ours runs with it as well.
    """
    rows = {}
    for day in pd.date_range("2018-01-01", "2018-01-30").date:
        n, uncertainty, actual = elia(data, day, storage=2000.0)
        if not uncertainty.contains(actual):
            continue
        report = pr.assess(n, uncertainty, False, LIMIT)
        if report.plan is None:
            yield f"{day}: {report.verdict} without curtailment, so it is left out"
            continue
        row = rows[day] = pd.Series({"foresight": deterministic(with_wind(n, actual), LIMIT)[0]})
        row["ours"] = pr.simulate(report.plan, actual).cost
        row["one-slot rule"] = pr.simulate(report.plan, actual, lookahead=0).cost
        for name, policy in (("ours, curtailable", "vgsp"), ("affine, curtailable", "affine")):
            plan = pr.assess(n, uncertainty, True, LIMIT, policy=policy).plan
            row[name] = pr.simulate(plan, actual).cost
        yield f"{day}: {_ratios(row)}"
    yield f"{len(rows)} days together: {_ratios(sum(rows.values()))}"


def _ratios(costs: pd.Series) -> str:
    return "; ".join(f"{name} {cost / costs.iloc[0]:.4f}" for name, cost in costs[1:].items())


def real_time(data: Path) -> Iterator[str]:
    """What dispatch costs on public networks: the forecast, and three hostile paths."""
    for case in (networks.three_countries, networks.france, networks.scigrid):
        n, uncertainty = case(data)
        report = pr.assess(n, uncertainty, True, LIMIT)
        if report.plan is None:
            yield f"{case.__name__}: {report}"
            continue
        forecast = pr.forecast_of(n, uncertainty.sources)
        ratio = pr.simulate(report.plan, forecast).cost / report.plan.cost
        yield f"{case.__name__}: the forecast costs {ratio:.4f} times its plan"
        for path in uncertainty.hostile_paths(3):
            run, known = pr.simulate(report.plan, path), n.copy()
            known.generators_t.p_max_pu[path.columns] = path / n.generators.p_nom[path.columns]
            ratio = run.cost / deterministic(known, LIMIT)[0]
            yield (
                f"{case.__name__}: a hostile path costs {ratio:.4f}"
                f" times perfect foresight; {len(run.validate().violations)} limits broken"
            )


def links(data: Path) -> Iterator[str]:
    """The three countries with their plants as Generators, and as Links."""
    n, _ = networks.three_countries(data)
    for loads in (None, 3):
        uncertainty = pr.set_from_network(n, 20, loads=loads)
        generators, linked = (
            pr.assess(form, uncertainty, True, LIMIT, links=True).plan
            for form in (n, networks.plants_as_links(n))
        )
        broken = sum(
            not pr.simulate(linked, path).validate().ok for path in uncertainty.hostile_paths(3)
        )
        yield (
            f"loads within {loads or 0}%: {generators.cost:,.0f} with Generators, "
            f"{linked.cost:,.0f} with Links ({linked.cost / generators.cost - 1:+.3%}); "
            f"{broken} of 3 hostile paths fail"
        )


def public(data: Path) -> Iterator[str]:
    """From each public network to a verdict, after a plain solve of a week where sizes are open."""
    for file, day in networks.PUBLIC.items():
        n = networks.solved_week(data / file)
        window = pr.operating_window(n, day)
        uncertainty = pr.set_from_network(window, 15)
        report, seconds = timed(pr.assess, window, uncertainty, True, LIMIT, links=True)
        paths = uncertainty.hostile_paths(10) if report.plan else []
        kept = sum(pr.simulate(report.plan, path).validate().ok for path in paths)
        premium = report.plan and f"{report.premium / (report.plan.cost - report.premium):+.2%}"
        yield f"{file}, {day}: {seconds:.1f} s; premium {premium}; {kept} paths pass; {report}"


def storage(data: Path) -> Iterator[str]:
    for day in ("2018-01-06", "2018-01-14"):
        for slots in (12, 24, 48, 96):
            n, uncertainty, _ = elia(data, day, slots=slots)
            ours, seconds = timed(pr.minimum_storage, n, uncertainty, "hydro", solver_options=LIMIT)
            affine = pr.minimum_storage(n, uncertainty, "hydro", "affine", solver_options=LIMIT)
            yield (
                f"{day}, {slots} slots: two-stage {ours.two_stage:.1f}, floor {ours.floor:.1f}, "
                f"ours {ours.energy:.1f} ({seconds:.0f} s), affine {affine.energy:.1f} MWh"
            )


def rts_safety(data: Path) -> Iterator[str]:
    """Hostile paths, and the measured wind in a set just wide enough to hold it."""
    for day in SEASONS:
        n, uncertainty, actual = pr.cases.rts_gmlc(data / "rts-gmlc", day)
        plan = pr.assess(n, uncertainty, True, COMMITMENT).plan
        runs = [pr.simulate(plan, path) for path in uncertainty.hostile_paths(20)]
        kept = sum(run.validate().ok and run.certified.all() for run in runs)
        size = n.generators.p_nom[actual.columns]
        forecast = n.generators_t.p_max_pu[actual.columns] * size
        wide = pr.UncertaintySet(
            np.minimum(uncertainty.lower, actual),
            np.maximum(uncertainty.upper, actual),
            max_error_step=np.maximum((actual - forecast).diff().abs().max(), 0.25 * size),
            forecast=forecast,
        )
        run = pr.simulate(pr.assess(n, wide, True, COMMITMENT).plan, actual)
        yield (
            f"{day}: {kept} of 20 hostile paths keep every limit; measured wind in the wider set: "
            f"{len(run.validate().violations)} limits broken, {run.left_set.sum()} slots outside"
        )


def outside(data: Path) -> Iterator[str]:
    n, uncertainty, actual = elia(data, "2018-01-14")
    run, seconds = timed(pr.simulate, pr.assess(n, uncertainty).plan, actual)
    yield (
        f"2018-01-14: {run.left_set.sum()} slots flagged, as the set has it: "
        f"{(run.left_set == uncertainty.outside(actual)).all()}; {(~run.certified).sum()} not "
        f"certified; unserved {run.unserved:.1f}, curtailed {run.curtailed:.1f} MWh; "
        f"{len(run.validate().violations)} limits broken; {seconds:.1f} s"
    )


def _small_case(seed: int) -> tuple[pypsa.Network, pr.UncertaintySet]:
    """A synthetic three-bus ring with two generators, two farms and a store."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(8))
    buses = ["a", "b", "c"]
    n.add("Bus", buses)
    n.add(
        "Line",
        ["ab", "bc", "ca"],
        bus0=buses,
        bus1=["b", "c", "a"],
        x=0.1,
        s_nom=rng.uniform(120, 260, 3),
    )
    n.add("Load", "town", bus="a", p_set=300 + rng.uniform(-10, 10, 8).cumsum())
    ramp = rng.uniform(0.03, 0.12, 2)
    n.add(
        "Generator",
        ["g1", "g2"],
        bus=rng.choice(buses, 2),
        p_nom=rng.uniform(130, 250, 2),
        marginal_cost=[20, 40],
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
    )
    n.add("Generator", ["w1", "w2"], bus=rng.choice(buses, 2), p_nom=100.0, p_max_pu=0.4)
    efficiency, hours = rng.choice([1.0, 0.9]), rng.uniform(0.3, 2.5)
    n.add(
        "StorageUnit",
        "store",
        bus=rng.choice(buses),
        p_nom=70.0,
        max_hours=hours,
        state_of_charge_initial=35 * hours,
        efficiency_store=efficiency,
        efficiency_dispatch=efficiency,
    )
    lower, upper = (
        pd.DataFrame(40 + sign * rng.uniform(15, 35, (8, 2)), n.snapshots, ["w1", "w2"])
        for sign in (-1, 1)
    )
    return n, pr.UncertaintySet(lower, upper, max_step=rng.uniform(20, 60))


def verdicts(data: Path) -> Iterator[str]:
    counts = Counter(
        pr.assess(*_small_case(seed), solver_options=LIMIT).verdict for seed in range(100)
    )
    yield "100 synthetic cases: " + ", ".join(
        f"{count} {verdict}" for verdict, count in counts.items()
    )
