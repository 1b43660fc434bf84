"""Cost, storage and verdicts against their baselines."""

from collections import Counter

import networks
import numpy as np
import pandas as pd
import pypsa
import random_networks
from common import (
    COMMITMENT,
    ELIA_DAYS,
    HOSTILE,
    Setup,
    deterministic,
    elia,
    replayed,
    timed,
    with_wind,
)
from records import Record

import pypsa_robust as pr

LIMIT = {"time_limit": 300.0}
COUNTRIES = {
    "Three countries": networks.three_countries,
    "France": networks.france,
    "SciGRID-DE": networks.scigrid,
}
LOADS = {"Certain": None, "Within 3%": 3}
HORIZONS = {f"{day}, {slots}": (day, slots) for day in ELIA_DAYS for slots in (12, 24, 48, 96)}


def fuel(setup: Setup) -> Record:
    """Real-time cost over perfect foresight, in total and by day.

    The days are those of Elia's first 30 in 2018 that stay in the set and certify without
    curtailment. At this size of store the affine policy needs curtailment, so the pairs run with
    it as well.
    """
    rows, left_out = [], 0
    for day in pd.date_range("2018-01-01", "2018-01-30").date:
        n, uncertainty, actual = elia(setup.data, day, storage=2000.0)
        if not uncertainty.contains(actual):
            continue
        if (plan := pr.assess(n, uncertainty, False, LIMIT).plan) is None:
            left_out += 1
            continue
        row = {
            "foresight": deterministic(with_wind(n, actual), LIMIT),
            "Pairs": pr.simulate(plan, actual).cost,
            "Pairs, `lookahead=0`": pr.simulate(plan, actual, lookahead=0).cost,
        }
        for name, policy in (("Pairs, curtailing", "vgsp"), ("Affine, curtailing", "affine")):
            plan = pr.assess(n, uncertainty, True, LIMIT, policy=policy).plan
            row[name] = pr.simulate(plan, actual).cost
        rows.append(row)
    costs = pd.DataFrame(rows)
    best = costs.pop("foresight")
    return {"Days": f"{len(rows)} of {len(rows) + left_out}"} | {
        name: f"{own.sum() / best.sum():.4f} ({min(own / best):.3f} to {max(own / best):.3f})"
        for name, own in costs.items()
    }


def real_time(setup: Setup, country: str) -> Record:
    """What dispatch costs on a public network: for the forecast, and on hostile paths."""
    n, uncertainty = COUNTRIES[country](setup.data)
    plan = pr.assess(n, uncertainty, True, LIMIT).plan
    forecast = pr.simulate(plan, pr.forecast_of(n, uncertainty.sources))
    ratios, passed = [], 0
    for path in uncertainty.hostile_paths(HOSTILE):
        run, known = pr.simulate(plan, path), n.copy()
        known.generators_t.p_max_pu[path.columns] = path / n.generators.p_nom[path.columns]
        ratios.append(run.cost / deterministic(known, LIMIT))
        passed += run.validate().ok
    return {
        "Forecast, over `plan.cost`": f"{forecast.cost / plan.cost:.4f}",
        "Hostile paths, over foresight": ", ".join(f"{ratio:.4f}" for ratio in ratios),
        "Paths passed": f"{passed}/{HOSTILE}",
    }


def links(setup: Setup, loads: str) -> Record:
    """The three countries with their plants as Generators, and as Links."""
    n, _ = networks.three_countries(setup.data)
    uncertainty = pr.set_from_network(n, 20, loads=LOADS[loads])
    generators, linked = (
        pr.assess(form, uncertainty, True, LIMIT, links=True).plan
        for form in (n, networks.plants_as_links(n))
    )
    difference = {"Difference in cost": f"{linked.cost / generators.cost - 1:+.3%}"}
    return {**difference, **replayed(linked, uncertainty.hostile_paths(HOSTILE))}


def public(setup: Setup, network: str) -> Record:
    """From a public network to a verdict, after a plain solve of a week where sizes are open."""
    file, day = networks.PUBLIC[network]
    window = pr.operating_window(networks.solved_week(setup.data / file), day)
    uncertainty = pr.set_from_network(window, 15)
    report, seconds = timed(pr.assess, window, uncertainty, True, LIMIT, links=True)
    premium = report.plan and f"{report.premium / (report.plan.cost - report.premium):.2%}"
    return {
        "Day": day,
        "Verdict": report.verdict,
        "Reason": report.reason,
        "Premium": premium,
        "Seconds": f"{seconds:.1f}",
        **replayed(report.plan, uncertainty.hostile_paths(10)),
    }


def storage(setup: Setup, horizon: str) -> Record:
    day, slots = HORIZONS[horizon]
    n, uncertainty, _ = elia(setup.data, day, slots=slots)
    ours, seconds = timed(pr.minimum_storage, n, uncertainty, "hydro", solver_options=LIMIT)
    affine = pr.minimum_storage(n, uncertainty, "hydro", "affine", solver_options=LIMIT)
    sizes = {
        "Two-stage": ours.two_stage,
        "Floor": ours.floor,
        "Pairs": ours.energy,
        "Affine": affine.energy,
        "Seconds": seconds,
    }
    return {column: f"{value:,.1f}" for column, value in sizes.items()}


def rts_safety(setup: Setup, day: str) -> Record:
    """Hostile paths, and the measured wind in a set just wide enough to hold it."""
    n, uncertainty, actual = pr.cases.rts_gmlc(setup.data / "rts-gmlc", day)
    hostile = replayed(
        pr.assess(n, uncertainty, True, COMMITMENT).plan, uncertainty.hostile_paths(20)
    )
    size = n.generators.p_nom[actual.columns]
    forecast = n.generators_t.p_max_pu[actual.columns] * size
    wide = pr.UncertaintySet(
        np.minimum(uncertainty.lower, actual),
        np.maximum(uncertainty.upper, actual),
        max_error_step=np.maximum((actual - forecast).diff().abs().max(), 0.25 * size),
        forecast=forecast,
    )
    measured = replayed(pr.assess(n, wide, True, COMMITMENT).plan, [actual])
    return {**hostile, "Measured wind passed": measured["Paths passed"]}


def outside(setup: Setup) -> Record:
    """A day whose measured wind leaves the set."""
    n, uncertainty, actual = elia(setup.data, "2018-01-14")
    run, left = pr.simulate(pr.assess(n, uncertainty).plan, actual), uncertainty.outside(actual)
    return {
        "Snapshots outside": int(left.sum()),
        "Flagged wrongly": int((run.left_set != left).sum()),
        "Not certified": int((~run.certified).sum()),
        "Limits broken": len(run.validate().violations),
        "Unserved, MWh": f"{run.unserved:.1f}",
        "Curtailed, MWh": f"{run.curtailed:.1f}",
    }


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


def verdicts(setup: Setup) -> Record:
    counts = Counter(
        pr.assess(*_small_case(seed), solver_options=LIMIT).verdict for seed in range(100)
    )
    return {verdict.capitalize(): counts[verdict] for verdict in ("safe", "unsafe", "undecided")}


def random(setup: Setup) -> Record:
    return random_networks.widest_sets(setup.count)
