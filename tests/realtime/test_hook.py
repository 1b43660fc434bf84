import numpy as np
import pandas as pd
import pytest
from builders import QUIET, certify, one_bus, random_case

import pypsa_robust as pr


def roll(plan, actual, extra=None, **options):
    m, hook = plan.network(), pr.SafeDispatch(plan, actual)

    def both(n, sns):
        hook(n, sns)
        if extra:
            extra(n, sns)

    m.optimize.optimize_with_rolling_horizon(
        **{"horizon": 1} | options, extra_functionality=both, **QUIET
    )
    return m, hook


@pytest.fixture(scope="module")
def small():
    n, uncertainty = one_bus(4, energy=85)
    return certify(n, uncertainty), pd.DataFrame({"wind": [100.0, 100.0, 0.0, 0.0]}, n.snapshots)


@pytest.mark.slow
def test_the_hook_is_safe_and_causal_on_a_rich_network():
    features = [
        "losses",
        "battery",
        "load",
        "commitment",
        "areas",
        "cyclic",
        "inflow",
        "transformer",
        "bystanders",
    ]
    n, uncertainty, options = random_case(7, features, slots=4)
    plan = certify(n, uncertainty, **options)
    paths = uncertainty.narrow(uncertainty.random_paths(1)[0].iloc[:2]).hostile_paths(2)
    (one, hook), (other, _) = (roll(plan, path) for path in paths)
    assert np.allclose(
        one.generators_t.p.iloc[:2], other.generators_t.p.iloc[:2], rtol=0, atol=1e-7
    )
    assert not np.allclose(one.generators_t.p.iloc[2], other.generators_t.p.iloc[2])
    run = hook.run()
    assert run.validate().ok, str(run.validate())
    assert np.allclose(
        run.network.storage_units_t.state_of_charge, one.storage_units_t.state_of_charge
    )
    for m, path in zip((one, other), paths, strict=True):
        assert pr.validate(m, path).ok, str(pr.validate(m, path))


@pytest.mark.slow
def test_pypsas_own_rolling_dispatch_fails_where_ours_survives(small):
    plan, actual = small
    n, _ = one_bus(4, energy=85)
    assert n.copy().optimize(**QUIET)[0] == "ok"  # the deterministic plan exists
    n.generators_t.p_max_pu["wind"] = n.generators_t.p_min_pu["wind"] = actual["wind"] / 200
    n.optimize.optimize_with_rolling_horizon(horizon=1, **QUIET)
    n.stores["e_initial"] = 42.5
    assert "unserved" in set(pr.validate(n, actual).violations["check"])
    assert pr.validate(roll(plan, actual)[0], actual).ok


@pytest.mark.slow
def test_the_users_constraints_choose_within_the_safe_set(small):
    plan, actual = small[0], small[1].replace(100.0, 50.0)
    free = (
        roll(plan, actual.iloc[:1], snapshots=plan.snapshots[:1])[0].generators_t.p["coal"].iloc[0]
    )

    def more_coal(n, sns):
        if sns[0] == plan.snapshots[0]:
            n.model.add_constraints(
                n.model["Generator-p"].sel(name="coal") >= free + 2, name="more"
            )

    m, _ = roll(plan, actual, more_coal)
    assert m.generators_t.p["coal"].iloc[0] == pytest.approx(free + 2)
    assert pr.validate(m, actual).ok


def test_a_failed_last_window_raises(small):
    plan, actual = small

    def impossible(n, sns):
        if sns[0] == plan.snapshots[-1]:
            n.model.add_constraints(n.model["Generator-p"].sel(name="coal") <= 1, name="no")

    with pytest.raises(pr.DispatchError, match="window at 2030-01-01 03:00:00 failed"):
        roll(plan, actual, impossible)


def test_windows_that_would_see_the_future_or_skip_a_slot_are_refused(small):
    plan, actual = small
    with pytest.raises(ValueError, match="horizon=1"):
        roll(plan, actual, horizon=3, overlap=2)
    with pytest.raises(pr.DispatchError, match="in order"):
        roll(plan, actual, snapshots=plan.snapshots[1:])


@pytest.mark.slow
def test_outside_the_set_the_hook_flags_or_raises(small):
    plan, actual = small
    actual = pd.DataFrame({"wind": [104.0, 100.0, 190.0, 600.0]}, actual.index)
    _, hook = roll(plan, actual, snapshots=plan.snapshots[:2])
    assert list(hook.run().left_set) == [True, False]
    assert hook.run().validate().ok
    with pytest.raises(pr.DispatchError, match="left the set"):
        roll(plan, actual)
