"""No screened branch can be overloaded, by LPs that are built from the network's tables alone."""

import numpy as np
import pandas as pd
import pytest
from builders import band, certify, empty_network, random_case
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import hostile_replays
from scipy.linalg import block_diag
from scipy.optimize import linprog

import pypsa_robust as pr
from pypsa_robust.grid import screening
from pypsa_robust.grid.read import read_grid
from pypsa_robust.options import Options
from pypsa_robust.policy.zones import Paths

SLOTS = 3
MAIN, ISLAND = list("abcd"), list("efg")
LINES = ["ab", "bc", "cd", "da", "ef", "fg", "ge"]


def watched(n, uncertainty, curtailment=False):
    grid = read_grid(n, uncertainty, Options(curtailment=curtailment))
    marks = screening.watched_branches(grid, Paths.of(uncertainty, grid).sources)
    return pd.Series(marks, grid.branches.names)


def random_network(rng):
    """Two meshed areas. An unlimited unit in each lets the others reach the ends of their range."""
    n = empty_network(SLOTS, rng.choice([0.25, 1.0, 3.0]))

    def series(low, high):
        return pd.Series(rng.uniform(low, high, SLOTS), n.snapshots)

    def place():
        return rng.choice(MAIN + ISLAND)

    def maybe():
        return bool(rng.random() < 0.5)

    def size(attr, most):
        if maybe():
            return {attr: most}
        return {f"{attr}_extendable": True, f"{attr}_min": most / 2, f"{attr}_max": most}

    def running(most):
        return {"p_nom": most, "committable": True} if maybe() else size("p_nom", most)

    n.add("Bus", MAIN + ISLAND)
    start, end = map(list, zip(*LINES, strict=True))
    n.add("Line", LINES, bus0=start, bus1=end, x=rng.uniform(5e-4, 3e-3, len(LINES)), s_nom=1.0)
    shift = series(-6, 6) * maybe()
    n.add("Transformer", "ac", bus0="a", bus1="c", x=1e-3, s_nom=1.0, phase_shift=shift)
    homes = [rng.choice(MAIN), rng.choice(ISLAND)]
    n.add("Generator", ["big", "large"], bus=homes, p_nom=rng.choice([150, np.inf]), p_min_pu=-1.0)
    n.add("Load", "town", bus=place(), p_set=series(-10, 40))
    n.add("Load", "works", bus=place(), p_set=15.0)
    n.add("Generator", "wind", bus=place(), p_nom=60.0, p_max_pu=0.4)
    uncertainty = pr.UncertaintySet(
        *band(n, wind=(series(5, 20), series(30, 60)), works=(series(-5, 10), series(20, 40)))
    )
    for k in range(rng.integers(3)):
        span = {"p_min_pu": series(-0.5, 0.5), "p_max_pu": series(0.5, 1)}
        sign = rng.choice([1, -1, 0.5, 2])
        n.add("Generator", f"unit{k}", bus=place(), sign=sign, **span, **running(40.0))
    if maybe():
        ports = {"bus0": rng.choice(MAIN), "bus1": rng.choice(ISLAND), "bus2": place()}
        gains = {"efficiency": series(0.5, 1.5), "efficiency2": rng.uniform(-0.6, 0.6)}
        lower = series(-1, 0.3)
        span = {"p_min_pu": lower, "p_max_pu": lower + series(0.1, 0.7)}
        n.add("Link", "cable", **ports, **gains, **span, **running(50.0))
    if maybe():
        n.add(
            "StorageUnit",
            "pump",
            bus=place(),
            max_hours=rng.uniform(0.3, 2),
            p_min_pu=series(-1, -0.5),
            p_max_pu=series(0.5, 1),
            efficiency_store=series(0.5, 1),
            efficiency_dispatch=rng.choice([0.7, 1.0]),
            inflow=series(-10, 15) * maybe(),
            standing_loss=0.2 * maybe(),
            state_of_charge_initial=rng.uniform(0, 15),
            cyclic_state_of_charge=maybe(),
            **size("p_nom", 60.0),
        )
    if maybe():
        home = place()
        if maybe():
            n.add("Bus", "cell")
            n.add("Link", "in", bus0=home, bus1="cell", efficiency=0.7, **size("p_nom", 70.0))
            n.add("Link", "out", bus0="cell", bus1=home, efficiency=0.9, **size("p_nom", 50.0))
            home = "cell"
        n.add(
            "Store",
            "tank",
            bus=home,
            e_min_pu=series(-0.4, 0.3),
            e_max_pu=series(0.5, 1),
            standing_loss=0.2 * maybe(),
            e_initial=rng.uniform(-5, 25),
            e_cyclic=maybe(),
            **size("e_nom", 40.0),
        )
    return n, uncertainty, maybe()


def at(n, component, name, attr, t):
    varying = n.c[component].dynamic.get(attr, ())
    return varying[name].iloc[t] if name in varying else n.c[component].static.at[name, attr]


def sizes(row, attr):
    """The least and the most capacity that can be running."""
    if row[f"{attr}_extendable"]:
        return np.array([row[f"{attr}_min"], row[f"{attr}_max"]])
    return np.array([0.0 if row.get("committable") else row[attr], row[attr]])


def reach(n, component, name, t, letter="p"):
    ends = [at(n, component, name, f"{letter}_{end}_pu", t) for end in ("min", "max")]
    corners = np.outer(ends, sizes(n.c[component].static.loc[name], f"{letter}_nom"))
    return corners.min(), corners.max()


def store_reach(n, component, name, t):
    """The least and most net discharge, from any level, without running both ways at once."""
    row, hours = n.c[component].static.loc[name], n.snapshot_weightings.stores.iloc[t]
    if component == "StorageUnit":
        levels = [(0, row.max_hours * sizes(row, "p_nom")[1])] * 2
        cyclic, initial = row.cyclic_state_of_charge, row.state_of_charge_initial
        inflow, gain = (at(n, component, name, x, t) for x in ("inflow", "efficiency_store"))
        (least, most), yields = reach(n, component, name, t), row.efficiency_dispatch
    else:
        levels = [reach(n, component, name, k, "e") for k in (t - 1, t)]
        cyclic, initial, inflow = row.e_cyclic, row.e_initial, 0.0
        least, most, gain, yields = -np.inf, np.inf, 1.0, 1.0
        if row.bus == "cell":
            gain, yields = n.links.efficiency[["in", "out"]]
            least, most = -reach(n, "Link", "in", t)[1], yields * reach(n, "Link", "out", t)[1]
    kept = (1 - row.standing_loss) ** hours
    if t == 0 and not cyclic:
        kept, levels[0] = 1.0, (initial, initial)
    found = []
    for power, slope in (((least, 0), gain), ((0, most), 1 / yields)):
        for way in (1, -1):  # over the power, the spill and the levels before and after
            solution = linprog(
                [way, 0, 0, 0],
                A_eq=[[hours * slope, hours, -kept, 1]],
                b_eq=[hours * inflow],
                bounds=[power, (0, max(inflow, 0)), *levels],
            )
            found += [solution.x[0]] if solution.success else []
    return min(found), max(found)


def injections(n, uncertainty, curtailment, t):
    """Each decision's range, and what a unit of it puts into each bus."""
    for component in ("Generator", "Load"):
        for name, row in n.c[component].static.iterrows():
            if name in uncertainty.sources:
                least = 0 if curtailment and name == "wind" else uncertainty.lower[name].iloc[t]
                span = least, uncertainty.upper[name].iloc[t]
            elif component == "Load":
                span = (at(n, component, name, "p_set", t),) * 2
            else:
                span = reach(n, component, name, t)
            yield span, [(row.bus, row.sign)]
    if "cable" in n.links.index:
        row = n.links.loc["cable"]
        gains = [-1, *(at(n, "Link", "cable", x, t) for x in ("efficiency", "efficiency2"))]
        yield reach(n, "Link", "cable", t), zip(row[["bus0", "bus1", "bus2"]], gains, strict=True)
    for component in ("StorageUnit", "Store"):
        for name, bus in n.c[component].static.bus.items():
            home = n.links.bus0["in"] if bus == "cell" else bus
            yield store_reach(n, component, name, t), [(home, 1)]


def extremes(n, uncertainty, curtailment):
    """The largest absolute flow (MW) and angle (degrees), by snapshot and branch."""
    branches = pd.concat([x[["bus0", "bus1", "x"]] for x in (n.lines, n.transformers)])
    buses, x = np.array(MAIN + ISLAND), branches.x.to_numpy()  # every base is 1
    across = np.array([1.0 * (buses == a) - (buses == b) for a, b, _ in branches.to_numpy()])
    flows, angles = np.zeros((2, SLOTS, len(x)))
    for t in range(SLOTS):
        spans, ports = zip(*injections(n, uncertainty, curtailment, t), strict=True)
        feeds = np.array([sum(gain * (buses == bus) for bus, gain in own) for own in ports]).T
        shift = np.radians(at(n, "Transformer", "ac", "phase_shift", t)) * (branches.index == "ac")
        # Over the decisions and the buses' angles in mrad. One copy for each branch and direction.
        balance = np.hstack([feeds, -across.T / x @ across / 1000])
        aims = np.hstack([np.zeros((len(x), len(spans))), across])
        bounds = [*spans, *[(0, 0) if bus in "ae" else (None, None) for bus in buses]]
        copies = 2 * len(x)
        solution = linprog(
            np.concatenate([aims, -aims]).ravel(),
            A_eq=block_diag(*[balance] * copies),
            b_eq=np.tile(-across.T @ (shift / x), copies),
            bounds=bounds * copies,
        )
        assert solution.success, solution.message
        angle = (solution.x.reshape(2, len(x), -1) * aims).sum(axis=2) / 1000
        flows[t] = np.abs((angle - shift) / x).max(axis=0)
        angles[t] = np.degrees(np.abs(angle)).max(axis=0)
    return flows, angles


def set_limits(n, rng, ratings, angles):
    """Some branches are extendable, so that only their least size can be relied on."""
    for component, own in (("Line", slice(len(LINES))), ("Transformer", slice(len(LINES), None))):
        static = n.c[component].static
        static["s_nom_extendable"] = rng.random(len(static)) < 0.3
        static["s_nom_min"], static["v_ang_max"] = 0.5, angles[own]
        per_unit = ratings[:, own] / np.where(static.s_nom_extendable, 0.5, 1.0)
        n.c[component].dynamic["s_max_pu"] = pd.DataFrame(per_unit, n.snapshots, static.index)


def check_network(seed):
    """Return how many branches were screened and watched at ratings near the largest flow."""
    rng = np.random.default_rng(seed)
    n, uncertainty, curtailment = random_network(rng)
    flows, angles = extremes(n, uncertainty, curtailment)
    count = flows.shape[1]
    loose = np.full(count, np.inf)
    # Each snapshot's rating, then the angle, is in turn the only limit and just too small.
    trials = [
        (np.where(np.eye(SLOTS)[t, :, None], 0.998 * flows, 1e5), loose) for t in range(SLOTS)
    ]
    trials.append((np.full_like(flows, 1e5), 0.998 * angles.max(axis=0)))
    near = rng.choice([0.99, 1.01, 1.05, 1.2], (2, count))
    trials.append((near[0] * flows, near[1] * angles.max(axis=0)))
    for ratings, most_angle in trials:
        set_limits(n, rng, ratings, most_angle)
        screened = ~watched(n, uncertainty, curtailment)
        broken = ((flows > ratings + 1e-6) | (angles > most_angle + 1e-9)).any(axis=0)
        assert not (screened & broken).any(), "a screened branch can be overloaded"
    return screened.sum(), (~screened).sum()


@pytest.mark.slow
def test_no_screened_branch_can_be_overloaded():
    counts = []

    @settings(max_examples=50)
    @given(st.integers(0, 10**6))
    def check(seed):
        counts.append(check_network(seed))

    check()
    assert (np.sum(counts, axis=0) >= len(counts)).all()


def test_snapshots_may_be_screened_together(monkeypatch):
    monkeypatch.setattr(screening, "_CELLS", 60)  # two blocks
    assert check_network(1)[1] > 0  # it raises for a screened branch that can be overloaded


def test_a_range_five_percent_too_small_is_caught(monkeypatch):
    whole = screening.injection_range

    def shrunk(*args):
        low, high = whole(*args)
        return low + 0.025 * (high - low), high - 0.025 * (high - low)

    monkeypatch.setattr(screening, "injection_range", shrunk)
    with pytest.raises(AssertionError, match="a screened branch can be overloaded"):
        check_network(1)


def two_buses():
    n = empty_network(1)
    n.add("Bus", ["a", "b"])
    n.add("Generator", "wind", bus="a", p_nom=10.0)
    n.add("Generator", "big", bus="a", p_nom=np.inf, p_min_pu=-1.0)
    n.add("Line", "ab", bus0="a", bus1="b", x=1e-3, s_nom=2000.0)
    return n, pr.UncertaintySet(*band(n, wind=(0, 10)))


def test_an_unlimited_unit_stays_unlimited_with_a_small_sign():
    n, uncertainty = two_buses()
    assert not watched(n, uncertainty)["ab"]
    n.add("Generator", "watts", bus="b", p_nom_extendable=True, sign=1e-6)
    assert watched(n, uncertainty)["ab"]


@pytest.mark.parametrize(("rating", "expected"), [(17.0, True), (18.0, False)])
def test_a_phase_shift_alone_can_overload_an_idle_area(rating, expected):
    n, uncertainty = two_buses()
    n.add("Bus", ["c", "d"])
    n.add("Line", "cd", bus0="c", bus1="d", x=1e-3, s_nom=rating)
    n.add("Transformer", "dc", bus0="d", bus1="c", x=0.1, s_nom=100.0, phase_shift=2.0)
    assert watched(n, uncertainty)["cd"] == expected  # 2° over 0.002 rad/MW drive 17.45 MW


def test_a_free_phase_shift_leaves_its_loop_watched():
    n, uncertainty = two_buses()
    free = {"phase_shift_min": -30.0, "phase_shift_max": 30.0}
    n.add("Transformer", "ba", bus0="b", bus1="a", x=0.1, s_nom=100.0, **free)
    assert watched(n, uncertainty).all()


@pytest.mark.slow
def test_a_plan_with_screened_branches_survives_hostile_paths():
    """Two spurs can just carry their farm's most. The sized lines of the mesh need margins."""
    n, uncertainty, _ = random_case(3, slots=5)
    n.storage_units["active"] = False
    for farm in ("wind", "sun"):
        rating = uncertainty.upper[farm].max() + 0.01
        n.add("Bus", farm)
        n.add("Line", farm, bus0=farm, bus1=n.generators.bus[farm], x=0.1, s_nom=rating)
        n.generators.loc[farm, "bus"] = farm
    plan = certify(n, uncertainty, share_block=5, speeds=[])
    marks = plan._certificate.watched
    assert list(n.lines.index[~marks]) == ["wind", "sun"]
    spare = []
    for run, replayed in hostile_replays(plan, 16):
        assert replayed.ok, str(replayed)
        assert not run.left_set.any()
        spare.append((n.lines.s_nom_opt - run.network.lines_t.p0.abs()).min())
    spare = pd.DataFrame(spare).min()
    assert (spare / n.lines.s_nom_opt)[marks].min() < 0.1
    assert spare[~marks].min() < 1
