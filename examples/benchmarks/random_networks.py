"""Seeded synthetic networks with Links, outages, commitment and any form of cost."""

import copy
import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pypsa

import pypsa_robust as pr
from pypsa_robust.options import Options
from pypsa_robust.studies.certify import covered
from pypsa_robust.studies.study import Study, unsolved_copy

FEATURES = (
    "commitment",
    "curves",
    "losses",
    "battery",
    "cyclic",
    "set points",
    "plant",
    "heat pumps",
    "cable",
    "branch outages",
    "unit outage",
    "budget",
    "curtailment",
    "load",
    "total",
    "twins",
    "sizes",
    "shifter",
)
_EMPTY = pypsa.Network()  # which is slower to make than to copy


def random_network(
    seed: int, features: Collection[str] | None = None, slots: int = 6
) -> tuple[pypsa.Network, pr.UncertaintySet, dict[str, Any]]:
    """A meshed four-bus day, a set around its forecast, and the options for `assess`.

    By default each of the `FEATURES` is drawn with a chance of one in three.
    """
    rng = np.random.default_rng(seed)
    drawn = [name for name in FEATURES if rng.random() < 1 / 3]
    has, uniform = set(drawn if features is None else features).__contains__, rng.uniform
    n, options, hours = copy.deepcopy(_EMPTY), dict[str, Any](), rng.choice([0.5, 1.0])
    n.set_snapshots(pd.date_range("2030-01-01", periods=slots, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings = pd.Series(hours, n.snapshots)

    def series(low: float, high: float) -> pd.Series:
        return pd.Series(uniform(low, high, slots), n.snapshots)

    def place() -> str:
        return str(rng.choice(list("abcd")))

    def ramps(low: float, high: float) -> dict[str, float]:
        return {"ramp_limit_up": uniform(low, high), "ramp_limit_down": uniform(low, high)}

    n.add("Bus", list("abcd"))
    rating = uniform(150, 250, 4) * (1.7 if has("branch outages") else 1)
    lines = {"x": uniform(0.05, 0.3, 4), "s_nom": rating, "num_parallel": rng.integers(1, 3, 4)}
    n.add("Line", ["ab", "bc", "cd", "da"], bus0=list("abcd"), bus1=list("bcda"), **lines)
    if has("shifter"):
        free = {"phase_shift_min": -20.0, "phase_shift_max": 20.0}
        shift = free if rng.random() < 0.5 else {"phase_shift": series(-30, 30)}
        n.add("Transformer", "ac", bus0="a", bus1="c", x=40.0, s_nom=200.0, **shift)
    n.add("Load", "town", bus="a", p_set=230 + series(-15, 15).cumsum().clip(-40, 40))
    n.add("Load", "works", bus="c", p_set=series(140, 170))
    slow = {"p_nom": 200.0, "p_min_pu": 0.1, "marginal_cost": series(18, 26)}
    n.add("Generator", "coal", bus=place(), carrier="coal", **slow, **ramps(0.04, 0.12))
    quick = {"p_nom": uniform(70, 130), "marginal_cost": series(50, 70)} | ramps(0.15, 0.5)
    home = place()
    for name in ["gas", "gas 2"][: 1 + has("twins")]:
        n.add("Generator", name, bus=home, **quick)
    if has("sizes"):
        sized = {"p_nom_extendable": True, "p_nom_max": 150.0, "capital_cost": uniform(5, 60)}
        n.add("Generator", "new", bus=place(), marginal_cost=series(30, 45), **sized)
    for k in range(2 * has("commitment")):
        n.add(
            "Generator",
            f"turbine {k}",
            bus=place(),
            p_nom=uniform(60, 120),
            committable=True,
            p_min_pu=1.0 if rng.random() < 0.15 else uniform(0.1, 0.3),
            marginal_cost={0: 0, 0.5: uniform(5, 40), 1: uniform(20, 60)}
            if has("curves")
            else series(5, 75),
            start_up_cost=uniform(0, 300),
            stand_by_cost=uniform(0, 150),
            min_up_time=rng.integers(1, 4),
            min_down_time=rng.integers(1, 3),
            up_time_before=2 * k,
            down_time_before=2 * (1 - k),
            **(ramps(0.3, 0.6) if rng.random() < 0.7 else {}),
            ramp_limit_start_up=uniform(0.3, 0.6),
            ramp_limit_shut_down=uniform(0.3, 0.6),
        )
    if has("curves"):
        curve = {0: 0, 0.4: uniform(15, 45), 1: uniform(30, 80)}
        n.add("Generator", "biomass", bus=place(), p_nom=50.0, marginal_cost=curve)
    losses = {"standing_loss": 0.02 * has("losses")}
    n.add(
        "StorageUnit",
        "pump",
        bus=place(),
        p_nom=uniform(25, 60),
        max_hours=uniform(1.5, 4),
        state_of_charge_initial=uniform(10, 35),
        cyclic_state_of_charge=has("cyclic"),
        efficiency_store=uniform(0.8, 0.95) if has("losses") else 1.0,
        efficiency_dispatch=uniform(0.8, 0.95) if has("losses") else 1.0,
        inflow=series(0, 6) * (rng.random() < 0.3),
        marginal_cost=series(0.5, 2),
        **losses,
    )
    if has("battery"):
        n.add("Bus", "cell")
        n.add("Store", "cell", bus="cell", e_nom=80.0, e_initial=40.0, **losses)
        ends, costs = [place(), "cell"], {"marginal_cost": uniform(0.2, 1, 2)}
        n.add("Link", ["in", "out"], bus0=ends, bus1=ends[::-1], efficiency=0.9, p_nom=30, **costs)
    if has("set points"):
        n.add("Generator", "contract", bus=place(), p_nom=30.0, p_set=series(5, 15))
        n.add("StorageUnit", "fleet", bus=place(), p_nom=9.0, max_hours=9, p_set=series(-2, 0))
    if has("plant"):
        n.add("Bus", ["fuel", "air"])
        n.add("Store", "fuel", bus="fuel", e_nom=1e4, e_initial=5e3, marginal_cost=series(12, 18))
        n.add("Store", "air", bus="air", e_nom=uniform(100, 400), marginal_cost=-20.0)
        ports = {"bus0": "fuel", "bus1": place(), "bus2": "air", "efficiency2": 0.2}
        n.add("Link", "plant", **ports, efficiency=0.45, p_nom=200.0, **ramps(0.1, 0.4))
    if has("heat pumps"):
        n.add("Bus", "heat", carrier="heat")
        n.add("Load", "radiators", bus="heat", p_set=series(50, 70))
        n.add("Generator", "boiler", bus="heat", p_nom=80.0, marginal_cost=series(15, 25))
        home, backwards = place(), {"p_min_pu": -1.0, "p_max_pu": 0.0, "p_nom": 50.0}
        n.add("Link", "pump", bus0="heat", bus1=home, efficiency=series(0.3, 0.5), **backwards)
        n.add("Link", "heater", bus0=home, bus1="heat", efficiency=0.9, p_nom=20.0)
    if has("cable"):
        n.add("Bus", "abroad")
        n.add("Load", "neighbours", bus="abroad", p_set=series(40, 60))
        theirs = {"p_nom": 140.0, "marginal_cost": series(25, 55)} | ramps(0.1, 0.3)
        n.add("Generator", "theirs", bus="abroad", **theirs)
        ends = [place(), "abroad"]
        if rng.random() < 0.5:
            n.add("Link", "cable", bus0=ends[0], bus1=ends[1], p_min_pu=-1.0, p_nom=50.0)
        else:
            n.add("Link", ["to", "fro"], bus0=ends, bus1=ends[::-1], efficiency=0.95, p_nom=50.0)
    if has("budget"):
        n.add("Carrier", "coal", co2_emissions=1.0)
        cap = {"sense": "<=", "constant": uniform(150, 200) * slots * hours}
        n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", **cap)
        options["hold_budgets"] = True
    for name in ("wind", "sun"):
        available, home = 0.5 + series(-0.006, 0.006).cumsum(), place()
        n.add("Generator", name, bus=home, p_nom=1000.0, p_max_pu=available)
        n.add("Load", f"beside the {name}", bus=home, p_set=400.0)

    forecast = pr.forecast_of(n, ["wind", "sun", "works"][: 2 + has("load")])
    under, over = uniform(4, 14, (2, *forecast.shape))
    both, totals = forecast["wind"] + forecast["sun"], None
    if has("total"):
        totals = {"farms": pr.Total(["wind", "sun"], both - 13, both + 14, max_error_step=15.0)}
    steps = {name: tuple(uniform(6, 20, 2)) for name in forecast}
    uncertainty = pr.UncertaintySet(
        forecast - under, forecast + over, max_error_step=steps, forecast=forecast, totals=totals
    )
    options["links"] = any(map(has, ("plant", "heat pumps", "cable")))
    options["curtailment"] = has("curtailment") and (True if rng.random() < 0.7 else ["wind"])
    if has("branch outages"):
        options |= {"branch_outages": True, "emergency_rating": uniform(1, 1.3)}
    if has("unit outage"):
        options["unit_outages"] = ["gas"]
    return n, uncertainty, options


def widest_plan(
    n: pypsa.Network, uncertainty: pr.UncertaintySet, options: dict[str, Any]
) -> tuple[pr.Plan, str] | None:
    """A plan for the widest multiple of a set, and the verdict at 1.1 times that.

    The search's own model proposes the width. No farm's lower bound goes under zero, so there the
    wider set may be safe too. None if no width certifies.
    """
    forecast = pr.forecast_of(n, uncertainty.sources)
    most = (forecast / (forecast - uncertainty.lower)).min(axis=None) / 1.11
    study = Study(unsolved_copy(n), uncertainty, Options(**options))
    width = 0.999 * covered(study, study.problem, study.problem.usual_candidates(), most)[0]
    for _ in range(6 if width else 0):
        if plan := pr.assess(n, uncertainty.scaled(width), **options).plan:
            while True:
                wider = pr.assess(n, uncertainty.scaled(width := 1.1 * width), **options)
                if wider.plan is None or width > most:
                    return wider.plan or plan, wider.verdict
                plan = wider.plan
        width /= 1.1
    return None


def outcome(seed: int) -> list[str]:
    """The columns of `widest_sets` in which one network counts."""
    if (found := widest_plan(*random_network(seed, slots=4))) is None:
        return ["No plan at any width"]
    plan, verdict = found
    runs = [pr.simulate(plan, path) for path in plan.uncertainty.hostile_paths(5, seed)]
    passed = all(run.validate().ok and run.certified.all() for run in runs)
    return ["Certified", f"{verdict.capitalize()} at 1.1 times", *["All paths pass"] * passed]


def widest_sets(count: int = 1000) -> dict[str, int]:
    """Dispatch five hostile paths of `count` networks, each at the widest set that certifies."""
    wider = [f"{verdict} at 1.1 times" for verdict in ("Unsafe", "Undecided", "Safe")]
    tally = dict.fromkeys(["Certified", "All paths pass", *wider, "No plan at any width"], 0)
    seeds = itertools.count()
    while tally["Certified"] < count:
        for column in outcome(next(seeds)):
            tally[column] += 1
    return tally
