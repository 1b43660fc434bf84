"""Small synthetic networks for the tests."""

import copy

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import settings

import pypsa_robust as pr

QUIET = {"log_to_console": False, "include_objective_constant": False, "progress": False}
# Writing and cleaning an LP file takes a quarter of a small solve. The solver tests keep that way.
QUIET |= {"io_api": "direct", "sanitize_zeros": False, "sanitize_infinities": False}
_EMPTY = pypsa.Network()  # which is slower to make than to copy


def searched(test):
    """A safety property draws many examples, and so is slow."""
    return pytest.mark.slow(settings(max_examples=50)(test))


def blank_network():
    return copy.deepcopy(_EMPTY)


def empty_network(slots, hours=1.0):
    n = blank_network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=slots, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings = pd.Series(hours, n.snapshots)
    return n


def band(n, **bounds):
    """Tables of lower and upper bounds, from (lower, upper) by source."""
    return [
        pd.DataFrame({k: v[end] for k, v in bounds.items()}, n.snapshots, dtype=float)
        for end in (0, 1)
    ]


def one_bus(slots=24, gap=100.0, step=100.0, ramp=40.0, energy=100.0, **store):
    """One generator, one half-full Store and a wind farm with constant bounds."""
    n = empty_network(slots)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=500.0)
    limit = {"ramp_limit_up": ramp / 1000, "ramp_limit_down": ramp / 1000}
    n.add("Generator", "coal", bus="bus", p_nom=1000.0, marginal_cost=30.0, **limit)
    n.add("Generator", "wind", bus="bus", p_nom=2 * gap, p_max_pu=0.25)
    n.add("Store", "hydro", bus="bus", **{"e_nom": energy, "e_initial": energy / 2} | store)
    return n, pr.UncertaintySet(*band(n, wind=(0, gap)), max_step=step)


def certify(n, uncertainty, **options):
    robust = pr.RobustConstraints(uncertainty, **options)
    n.optimize(extra_functionality=robust, **QUIET)
    return robust.plan(n)


FEATURES = (
    "commitment",
    "losses",
    "battery",
    "inflow",
    "cyclic",
    "final_level",
    "varying",
    "p_init",
    "load",
    "totals",
    "one_zone",
    "curtailment",
    "transformer",
    "areas",
    "bystanders",
    "affine",
)
#: Responding Links of each kind. They come last, so that the other features keep their draws.
LINKS = ("hvdc", "plant", "chp", "electrolyser", "heat_pump", "switched_link", "opposed")


def add_links(n, rng, kinds):
    """Links that the solver sizes, and that are cheaper to respond with than the generators."""

    def place():
        return rng.choice(["a", "b", "c", "d"])

    n.generators["capital_cost"] *= 20
    n.storage_units["capital_cost"] *= 20
    n.stores["capital_cost"] *= 20
    sized = {"p_nom_extendable": True, "capital_cost": 0.3}
    tank = {"e_nom_extendable": True, "capital_cost": 0.02}
    ramps = {"ramp_limit_up": rng.uniform(0.1, 0.3), "ramp_limit_down": rng.uniform(0.1, 0.3)}
    n.add("Bus", ["fuel", "air", "district", "hydrogen", "abroad", "inland"])
    n.add("Generator", "well", bus="fuel", marginal_cost=8.0, **sized)
    n.add("Store", "sky", bus="air", **tank)
    n.add("Load", ["radiators", "steel"], bus=["district", "hydrogen"], p_set=40.0)
    n.add("Generator", ["stove", "tanker"], bus=["district", "hydrogen"], marginal_cost=70, **sized)
    n.add("Store", ["pit", "cavern"], bus=["district", "hydrogen"], e_initial=30.0, **tank)
    n.add(
        "Line",
        "foreign",
        bus0="abroad",
        bus1="inland",
        x=0.1,
        s_nom_extendable=True,
        capital_cost=0.1,
    )
    n.add("Load", "neighbours", bus="abroad", p_set=90.0)
    n.add("Generator", "theirs", bus="inland", marginal_cost=18.0, **sized, **ramps)
    lossy = {"efficiency_store": 0.9, "state_of_charge_initial": 15.0, "p_nom_min": 15.0}
    n.add("StorageUnit", "their pump", bus="abroad", **lossy, **sized)
    burner = {"bus0": "fuel", "bus2": "air", "efficiency": 0.45, "efficiency2": 0.2}
    if "hvdc" in kinds:
        n.add("Link", ["export", "bypass"], bus0="a", bus1=["abroad", "c"], p_min_pu=-1.0, **sized)
    if "plant" in kinds:
        n.add("Link", "plant", bus1=place(), **burner, **sized, **ramps)
    if "chp" in kinds:
        n.add("Link", "chp", bus1=place(), bus3="district", efficiency3=0.3, **burner, **sized)
    if "electrolyser" in kinds:
        n.add("Link", "electrolyser", bus0=place(), bus1="hydrogen", efficiency=0.7, **sized)
    if "heat_pump" in kinds:
        cop = pd.Series(rng.uniform(1.5, 3, len(n.snapshots)), n.snapshots)
        n.add("Link", "heat pump", bus0=place(), bus1="district", efficiency=cop, **sized)
    if "switched_link" in kinds:
        cheap = np.roll(np.arange(len(n.snapshots)) < 4, rng.integers(8))
        price = pd.Series(np.where(cheap, 0.0, 300.0), n.snapshots)
        switched = {"committable": True, "p_min_pu": 0.2, "p_init": 70.0, "min_up_time": 2}
        limits = {"ramp_limit_start_up": 0.4, "ramp_limit_shut_down": 0.4, **ramps}
        n.add(
            "Link",
            "peaker",
            bus1=place(),
            p_nom=200.0,
            marginal_cost=price,
            **burner,
            **switched,
            **limits,
        )
    if "opposed" in kinds:
        ends = {"bus0": ["b", "inland"], "bus1": ["inland", "b"]}
        n.add("Link", ["there", "back"], **ends, efficiency=0.93, p_nom_max=300.0, **sized)


def random_case(seed, features=(), slots=8):
    """A meshed four-bus network in which the solver sizes the units and lines.

    Capacity costs money, so every margin is as tight as the formulation believes is safe.
    Returns the network, the set and the options for `RobustConstraints`.
    """
    rng, has = np.random.default_rng(seed), set(features).__contains__
    n, options = empty_network(slots, rng.choice([0.25, 1.0])), {}

    def series(low, high):
        return pd.Series(rng.uniform(low, high, slots), n.snapshots)

    def maybe_varying(low, high):
        return series(low, high) if has("varying") else rng.uniform(low, high)

    def place():
        return rng.choice(["a", "b", "c", "d"])

    n.add("Bus", ["a", "b", "c", "d"])
    sized = {"s_nom_extendable": True, "capital_cost": 3.0}
    for ends in ("ab", "bc", "cd", "da"):
        line = {"x": rng.uniform(0.05, 0.3), "s_max_pu": maybe_varying(0.7, 1.0)}
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], **line, **sized)
    if has("transformer"):
        shift = {"phase_shift": series(-60, 60)}
        if rng.random() < 0.5:
            shift = {"phase_shift_min": -30.0, "phase_shift_max": 30.0}
        n.add("Transformer", "ac", bus0="a", bus1="c", x=20.0, s_nom=100.0, **shift, **sized)
    n.add("Load", "town", bus=place(), p_set=300 + series(-8, 8).cumsum())

    for name in ("slow", "quick"):
        pace = 0.04 if name == "slow" else 0.1
        n.add(
            "Generator",
            name,
            bus=place(),
            p_nom_extendable=True,
            capital_cost=rng.uniform(10, 30),
            marginal_cost=rng.uniform(20, 60),
            p_min_pu=maybe_varying(0.05, 0.1),
            p_max_pu=maybe_varying(0.9, 1.0),
            ramp_limit_up=maybe_varying(0.7 * pace, pace),
            ramp_limit_down=np.nan
            if has("varying") and name == "quick"
            else maybe_varying(0.7 * pace, pace),
        )
    if has("p_init"):
        ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.15}
        n.add(
            "Generator",
            "running",
            bus=place(),
            p_nom=150.0,
            p_init=70.0,
            marginal_cost=15.0,
            **ramps,
        )
    for k in range(2 * has("commitment")):
        cheap = np.roll(np.arange(slots) < slots // 2, rng.integers(slots))
        n.add(
            "Generator",
            f"peaker{k}",
            bus=place(),
            p_nom=100.0,
            committable=True,
            p_min_pu=0.2,
            marginal_cost=pd.Series(np.where(cheap, 5.0, 400.0), n.snapshots),
            start_up_cost=20.0,
            min_up_time=2,
            min_down_time=2,
            up_time_before=3 * k,
            down_time_before=3 * (1 - k),
            p_init=40.0 if k else np.nan,
            ramp_limit_up=0.3,
            ramp_limit_down=0.35,
            ramp_limit_start_up=0.45,
            ramp_limit_shut_down=0.5,
        )

    losses = {"standing_loss": 0.03 * has("losses")}
    n.add(
        "StorageUnit",
        "pump",
        bus=place(),
        p_nom_extendable=True,
        p_nom_min=40.0,
        capital_cost=rng.uniform(1, 5),
        max_hours=rng.uniform(0.5, 3),
        p_min_pu=-maybe_varying(0.6, 1.0),
        state_of_charge_initial=20.0,
        cyclic_state_of_charge=has("cyclic"),
        efficiency_store=maybe_varying(0.75, 0.95) if has("losses") else 1.0,
        efficiency_dispatch=maybe_varying(0.75, 0.95) if has("losses") else 1.0,
        inflow=series(0, 15) if has("inflow") else 0.0,
        **losses,
    )
    home = place()
    if has("battery"):
        n.add("Bus", "cell")
        link = {"p_nom_extendable": True, "capital_cost": 0.5, "marginal_cost": 0.1}
        n.add("Link", "charger", bus0=home, bus1="cell", efficiency=0.9, **link)
        n.add("Link", "discharger", bus0="cell", bus1=home, efficiency=0.85, **link)
    n.add(
        "Store",
        "tank",
        bus="cell" if has("battery") else home,
        e_nom_extendable=True,
        capital_cost=rng.uniform(0.5, 3),
        e_initial=40.0,
        e_cyclic=has("cyclic"),
        e_min_pu=series(0, 0.1) if has("varying") else 0.0,
        e_max_pu=maybe_varying(0.85, 1.0),
        **losses,
    )
    if has("final_level"):
        options["final_level"] = {"tank": 35.0, "pump": 10.0}

    forecast = {}
    for name in ("wind", "sun"):
        forecast[name] = 60 + series(-4, 4).cumsum()
        n.add("Generator", name, bus=place(), p_nom=200.0, p_max_pu=forecast[name] / 200)
    if has("load"):
        forecast["works"] = series(50, 55)
        n.add("Load", "works", bus=place(), p_set=forecast["works"])
    if has("areas"):
        n.add("Bus", ["island", "heat"])
        ends = {"bus0": place(), "bus1": "island", "bus2": "heat"}
        n.add("Link", "cable", **ends, efficiency=0.9, efficiency2=0.05, p_nom=40.0)
        n.add("Load", ["village", "baths"], bus=["island", "heat"], p_set=[120.0, 5.0])
        spare = {"p_nom_extendable": True, "capital_cost": 5.0, "marginal_cost": 90.0}
        n.add("Generator", ["diesel", "boiler"], bus=["island", "heat"], **spare)
        forecast["mill"] = series(35, 40)
        n.add("Generator", "mill", bus="island", p_nom=100.0, p_max_pu=forecast["mill"] / 100)
    if has("bystanders"):
        n.add("Generator", "retired", bus="a", p_nom=900.0, active=False)
        n.add("Line", "cut", bus0="b", bus1="d", x=0.01, s_nom=900.0, active=False)
        n.add("Generator", "bought", bus=place(), p_nom=60.0, marginal_cost=35.0)
        n.add("Generator", "fixed", bus=place(), p_nom=60.0, p_set=series(5, 10))
        n.optimize.add_load_shedding(buses=pd.Index(["a"]))
        options["units"] = [
            *n.generators.index.intersection(["slow", "quick", "diesel", "peaker0"]),
            "tank",
        ]

    if kinds := [kind for kind in LINKS if has(kind)]:
        add_links(n, np.random.default_rng(seed + 1), kinds)
        options["links"] = True
        options.pop("units", None)

    forecast = pd.DataFrame(forecast)
    lower = forecast - rng.uniform(15, 25, forecast.shape)
    upper = forecast + rng.uniform(15, 25, forecast.shape)
    steps = {name: tuple(rng.uniform(18, 45, 2)) for name in forecast}
    totals = None
    if has("totals"):
        both = forecast["wind"] + forecast["sun"]
        totals = {"farms": pr.Total(["wind", "sun"], both - 28, both + 30, max_step=35.0)}
    limit = {"max_error_step" if has("load") else "max_step": steps}
    uncertainty = pr.UncertaintySet(lower, upper, **limit, forecast=forecast, totals=totals)
    if has("curtailment"):
        options["curtailment"] = True if rng.random() < 0.6 else ["wind"]
    if has("one_zone"):
        options["zones"] = 1
    if has("affine"):
        options["policy"] = "affine"
    options["share_block"] = [None, 3, slots][rng.integers(3)]
    return n, uncertainty, options


def with_energy_limits(uncertainty, seed):
    """The same set, with limits that bind: steady or growing, on either side, and on any total.

    Half of the time they count from a forecast that is not the network's.
    """
    rng, snapshots, signs = np.random.default_rng(seed), uncertainty.snapshots, uncertainty._signs
    hours = (snapshots[1] - snapshots[0]) / pd.Timedelta(hours=1)
    forecast = uncertainty._table(uncertainty._forecast)
    if rng.random() < 0.5:
        forecast += 0.1 * (uncertainty.upper - uncertainty.lower) * rng.uniform(-1, 1, len(signs))

    def limits(width):
        whole = pd.Series(hours * width.cumsum() / 2, snapshots)
        forms = [None, whole.iloc[-1] * rng.uniform(0.1, 0.5), whole.iloc[1] + whole * rng.random()]
        return [forms[x] for x in rng.choice(3, 2, p=[0.2, 0.5, 0.3])]

    def steps(stated, column):
        return [
            tuple(pd.Series(x, snapshots) for x in own[:, :, column])
            for own in (stated.steps, stated.error_steps)
        ]

    own, sums, names = uncertainty._own, uncertainty._sums, uncertainty.sources
    totals = {
        name: pr.Total(
            {source: int(sign) for source, sign in zip(names, signs[:, k], strict=True) if sign},
            *(pd.Series(x[:, k], snapshots) for x in (sums.lower, sums.upper)),
            *steps(sums, k),
            *limits(0.8 * (sums.upper - sums.lower)[:, k]),
        )
        for k, name in enumerate(sums.names)
    }
    by_source = [steps(own, k) + limits((own.upper - own.lower)[:, k]) for k in range(len(names))]
    step, error_step, below, above = (
        dict(zip(names, x, strict=True)) for x in zip(*by_source, strict=True)
    )
    return pr.UncertaintySet(
        uncertainty.lower,
        uncertainty.upper,
        step,
        error_step,
        forecast=forecast,
        totals=totals,
        max_energy_below=below,
        max_energy_above=above,
    )


def solved_year():
    """A cost optimum over four days of six-hour snapshots, which sheds load in a calm night."""
    n, sized = empty_network(16, 6.0), {"p_nom_extendable": True}
    wind = [0.7, 0.8, 0.6, 0.7, 0.6, 0.4, 0.3, 0.1, 0.02, 0.2, 0.4, 0.5, 0.7, 0.8, 0.7, 0.8]
    n.add("Bus", ["grid", "hydrogen"], carrier=["AC", "hydrogen"])
    n.add("Load", "town", bus="grid", p_set=100.0)
    for name, cost, shape in (("wind", 1500, wind), ("solar", 500, [0, 0.5, 0.4, 0] * 4)):
        n.add(
            "Generator", name, bus="grid", carrier=name, capital_cost=cost, p_max_pu=shape, **sized
        )
    n.add("Generator", "gas", bus="grid", carrier="gas", p_nom=40.0, marginal_cost=60.0)
    n.add("Generator", "load shedding", bus="grid", p_nom=100.0, marginal_cost=300.0)
    lossy = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95, "max_hours": 6, "p_nom": 20.0}
    n.add(
        "StorageUnit",
        "battery",
        bus="grid",
        carrier="battery",
        **lossy,
        cyclic_state_of_charge=True,
    )
    n.add("Store", "cavern", bus="hydrogen", e_nom=1500.0, e_cyclic=True)
    ends = {"bus0": ["grid", "hydrogen"], "bus1": ["hydrogen", "grid"]}
    n.add("Link", ["electrolyser", "turbine"], **ends, efficiency=[0.7, 0.5], p_nom=[20.0, 40.0])
    assert n.optimize(**QUIET)[0] == "ok"
    return n


def ring(seed=0, slots=6, rating=170.0):
    """Four buses in a ring with a chord, and a spur. Cheap power lies far from the town."""
    rng, n = np.random.default_rng(seed), empty_network(slots)
    n.add("Bus", list("abcde"))
    for ends in ("ab", "bc", "cd", "da", "de"):
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=rng.uniform(0.1, 0.2), s_nom=rating)
    n.add("Transformer", "ac", bus0="a", bus1="c", x=0.2 * rating, s_nom=rating)
    n.add("Load", "town", bus="c", p_set=330 + rng.uniform(-15, 15, slots).cumsum().clip(-40, 40))
    n.add("Load", "farm", bus="e", p_set=20.0)
    ramps = {"ramp_limit_up": [0.15, 0.5], "ramp_limit_down": [0.15, 0.5]}
    n.add(
        "Generator", ["coal", "gas"], bus=["a", "c"], p_nom=400.0, marginal_cost=[20, 60], **ramps
    )
    n.add("Generator", ["wind", "sun"], bus=["b", "d"], p_nom=100.0, p_max_pu=0.4)
    lossy = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.01}
    n.add(
        "StorageUnit", "pump", bus="b", p_nom=40.0, max_hours=3, state_of_charge_initial=60, **lossy
    )
    lower, upper = band(n, wind=(15, 65), sun=(25, 55))
    return n, pr.UncertaintySet(lower, upper, max_step=35.0)


def add_turbine(n, name="turbine", bus="c", **changes):
    """A dear committable unit that is off before the day."""
    limits = {"ramp_limit_up": 0.5, "ramp_limit_down": 0.3}
    limits |= {"ramp_limit_start_up": 0.6, "ramp_limit_shut_down": 0.3, "p_min_pu": 0.2}
    times = {"min_up_time": 3, "min_down_time": 2, "up_time_before": 0, "down_time_before": 5}
    costs = {"marginal_cost": 150.0, "start_up_cost": 100.0, "p_nom": 100.0}
    n.add("Generator", name, bus=bus, committable=True, **limits | times | costs | changes)
