import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tree_oracle import least_store, turning_paths

from pypsa_robust.pair import Pair, Signal, estimate_size, estimate_size_for
from pypsa_robust.rac.candidates.shaping import shaped


def constant(gap=100.0, step=100.0, slots=24):
    return Signal.between(np.zeros(slots), gap, step)


@pytest.mark.parametrize(("step", "exact", "printed"), [(100, 80, 75), (50, 30, 25)])
def test_the_closed_form_is_too_small_in_slots(step, exact, printed):
    signal = constant(step=step)
    assert Pair.sized(signal, 40).energy == pytest.approx(exact)
    assert estimate_size(100, step, 40).energy == pytest.approx(printed)
    assert estimate_size_for(signal, 40).energy == pytest.approx(printed)
    assert not Pair(signal, 40, printed).is_flat()
    floor = least_store(turning_paths(signal.lower, signal.upper, step), 40)
    assert printed < floor <= exact <= 1.01 * floor


def test_the_estimate_has_no_answer_when_the_bounds_outrun_the_generator():
    spreading = Signal.between(-50.0 * np.arange(1, 6), 50.0 * np.arange(1, 6), 100)
    assert estimate_size_for(spreading, 40).energy == np.inf
    assert estimate_size(100, 40, 40) == (0, 0)


def test_the_interval_is_that_of_equations_20_to_23():
    pair = Pair(constant(), 40, 80, 60)
    # From 0 the signal can be at 100 next slot: 3y + 120 + 40 ≥ 200, and 2y + 40 + 40 ≥ 100.
    assert pair.interval(0, 0.0, 40.0) == pytest.approx((40 / 3, 40))
    assert pair.interval(1, 0.0, 40.0, previous=70.0) == pytest.approx((30, 40))
    levels, low, high = pair.leaf(0, 0.0)
    assert (levels[-1], low[-1], high[-1]) == pytest.approx((80, 0, 0))


def random_pair(seed, lossy, shape):
    rng = np.random.default_rng(seed)
    slots = rng.integers(2, 14)
    centre = rng.uniform(-10, 10, slots).cumsum()
    lower, upper = centre - rng.uniform(0, 60, slots), centre + rng.uniform(0, 60, slots)
    signal = Signal.between(lower, upper, rng.uniform(10, 80, slots), rng.uniform(10, 80, slots))
    drift, pace = rng.uniform(-12, 12, slots), rng.uniform(0, 25, slots)
    losses = {"efficiency_store": 0.7, "efficiency_dispatch": 0.85} if lossy else {}
    hours = rng.choice([0.25, 1.0], slots)
    pair = Pair.sized(signal, (pace + drift, pace - drift), hours=hours, **losses)
    return shaped(pair, rng.uniform()) if shape else pair, rng


@given(seed=st.integers(0, 10**6), lossy=st.booleans(), shape=st.booleans())
def test_a_flat_pair_keeps_every_limit_whatever_is_picked(seed, lossy, shape):
    pair, rng = random_pair(seed, lossy, shape)
    assert pair.is_flat()
    signal, slots = pair.signal, len(pair.signal)
    for _ in range(6):
        mixed = np.where(rng.random(slots) < 0.3, rng.random(slots), rng.integers(2, size=slots))
        path = signal.chase(signal.lower + signal.gap * np.sort(mixed)[:: rng.choice([-1, 1])])
        level, output = rng.choice([pair.floor[0], pair.ceiling[0]]), None
        for t, value in enumerate(path):
            low, high = pair.interval(t, value, level, output)
            assert low <= high + 1e-6
            output = rng.choice([low, high])
            slope = rng.choice([pair.efficiency_store, 1 / pair.efficiency_dispatch])
            level += pair.hours[t] * slope * (output - value)
            assert pair.floor[t + 1] - 1e-5 <= level <= pair.ceiling[t + 1] + 1e-5
            assert -pair.charge[t] - 1e-5 <= value - output <= pair.discharge[t] + 1e-5


@given(seed=st.integers(0, 10**6), lossy=st.booleans())
def test_the_size_is_the_least_that_is_flat_at_every_value(seed, lossy):
    pair, _ = random_pair(seed, lossy, shape=False)
    for t in range(len(pair.signal)):
        for value in np.linspace(pair.signal.lower[t], pair.signal.upper[t], 7):
            _, low, high = pair.leaf(t, value, points=3)
            assert (low <= high + 1e-7).all()
    if pair.energy > 1e-3:
        assert not pair._resized(0.999 * pair.energy).is_flat(1e-9)
        assert not pair._resized(pair.energy, 0.999 * pair.power).is_flat(1e-9)
        assert shaped(pair).energy <= 1.06 * pair.energy


def test_algorithm_pi_follows_a_path():
    pair = Pair.sized(constant(), 40)
    outputs, levels = pair.follow([0.0] * 12 + [100.0] * 12, level=0.0)
    assert np.abs(np.diff(outputs)).max() <= 40 + 1e-9
    assert levels.min() >= -1e-9
    assert levels.max() <= 80 + 1e-9
    with pytest.raises(ValueError, match="not one of the signal's"):
        pair.follow([101.0] * 24)
    with pytest.raises(ValueError, match="No output is safe"):
        Pair(constant(), 40, 50).follow([0.0] * 24)


def test_the_papers_lossy_leaf_drains_the_store_and_ours_does_not():
    gap, step, speed, efficiency, slots = 100.0, 25.0, 10.0, 0.9, 30
    race, ahead = np.minimum(step * np.arange(slots), gap), np.arange(slots)

    def lowest_level(output):
        intake = output + speed * ahead - race
        return np.minimum(efficiency * intake, intake / efficiency).cumsum().min()

    printed = ((race - speed * ahead).cumsum() / (ahead + 1)).max()  # (33) with an empty store
    assert lowest_level(printed) == pytest.approx(-12.2, abs=0.05)
    losses = {"efficiency_store": efficiency, "efficiency_dispatch": efficiency}
    pair = Pair.sized(constant(gap, step, slots), speed, **losses)
    assert lowest_level(pair.interval(0, 0.0, 0.0)[0]) == pytest.approx(0, abs=1e-9)
    assert pair.follow(race, level=0.0)[1].min() >= -1e-9
