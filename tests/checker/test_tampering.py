"""Change one thing in a sound certificate, or in the question that it answers."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from builders import add_turbine, one_bus, random_case, ring

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.grid.components import copy_network
from pypsa_robust.options import options_in
from pypsa_robust.policy.recheck import claim_of, stated
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.logbook import UncertifiedDay


@cache
def plan_of(case):
    if case == "paired":
        n, uncertainty = one_bus(8, energy=100)
        return pr.assess(n, uncertainty).plan
    if case == "ring":
        n, uncertainty = ring()
        add_turbine(n)
        n.add("Generator", "spare", bus="c", p_nom=10.0, marginal_cost=1.0)
        return pr.assess(n, uncertainty, units=["coal", "gas", "pump"], speeds=[]).plan
    n, uncertainty, options = random_case(3, case.split(), slots=5)
    n.links["p_nom_min"] = 5.0
    return pr.assess(n, uncertainty, **options).plan


def question(case):
    plan = plan_of(case)
    own = plan._certificate
    claim = claim_of(own.grid, own.schedule, own.policy, own.policy.initial_state())
    return plan._network, stated(plan.uncertainty), options_in(plan._options), claim


def refusal(n, paths, options, claim, **keywords):
    with pytest.raises(checker.RefusedError) as caught:
        checker.check(n, paths, options, claim, **keywords)
    return str(caught.value)


def changed(record, part, change):
    return record._replace(**{part: change(getattr(record, part))})


def with_cell(value, at=-1):
    def change(values):
        values = np.array(values, float)
        values.flat[at] = value
        return values

    return change


SERIES = ["status", "output", "supply", "power", "spill", "initial", "phase_shift", "reserve"]
SERIES += ["centre", "unit_shares", "store_shares", "curtailed"]


@pytest.mark.parametrize("part", SERIES)
def test_a_series_that_is_not_finite_or_has_another_shape(part):
    *asked, claim = question("ring")
    checker.check(*asked, claim)
    for value in (np.nan, np.inf):
        assert "missing or invalid" in refusal(*asked, changed(claim, part, with_cell(value)))
    for cut in (lambda x: np.concatenate([x, x]), lambda x: x[None]):
        assert "wrong shape" in refusal(*asked, changed(claim, part, cut))


@pytest.mark.parametrize("part", checker.Pair._fields[2:])
def test_a_pair_that_is_not_finite_or_has_another_shape(part):
    *asked, claim = question("paired")
    for change, words in ((with_cell(np.nan), "invalid"), (lambda x: x[..., 1:], "wrong shape")):
        pairs = [changed(x, part, change) for x in claim.pairs]
        assert words in refusal(*asked, claim._replace(pairs=pairs))


@pytest.mark.parametrize(
    ("part", "change", "words"),
    [
        ("zone", lambda x: 1, "zones are invalid"),
        ("efficiency", lambda x: 1.1, "no store or efficiency"),
        ("efficiency", lambda x: 0.2, "not flat"),
        ("hours", lambda x: x / 2, "other snapshots"),
        ("signal", lambda x: 0.95 * x, "narrower signal"),
        ("steps", lambda x: 0.95 * x, "narrower signal"),
        ("speed", lambda x: 0.5 * x, "not flat|cannot follow"),
        ("speed", lambda x: 2 * x, "ramp"),
        ("envelope", lambda x: 0.5 * x, "wider envelope"),
        ("power", lambda x: 0.5 * x, "not flat|wider envelope"),
        ("share", lambda x: -x, "no store"),
        ("share", lambda x: 0.95 * x, "shares of the zone"),
        ("start", lambda x: x + 1e3, "outside its band"),
        ("first", lambda x: x + 1e3, "no safe first output"),
        ("first", lambda x: x - 1e3, "no safe first output"),
    ],
)
def test_a_pair_that_claims_too_much(part, change, words):
    *asked, claim = question("paired")
    with pytest.raises(checker.RefusedError, match=words):
        checker.check(*asked, claim._replace(pairs=[changed(x, part, change) for x in claim.pairs]))


@pytest.mark.parametrize(
    ("case", "part", "change", "words"),
    [
        ("ring", "unit_shares", with_cell(-1e-9, 0), "share is negative: 'coal'"),
        ("ring", "store_shares", with_cell(-1e-9), "share is negative: 'pump'"),
        ("ring", "unit_shares", with_cell(1e-9), "may not respond: 'spare'"),
        ("ring", "unit_shares", lambda x: 0.5 * x, "shares of the zone of '.*' at 2030.* MW"),
        ("ring", "curtailed", with_cell(1e-9), "may not be curtailed"),
        ("ring", "clips", lambda x: ~x, "may not be curtailed"),
        ("ring", "zone_of", lambda x: x + 1, "zones are invalid"),
        ("ring", "units", lambda x: x[::-1], "other units"),
        ("ring", "initial", lambda x: x + 1, "first level differs: 'pump'"),
        ("ring", "status", lambda x: x.clip(0.4), "status"),
        ("ring", "spill", lambda x: x - 1e-3, "spill"),
        ("ring", "phase_shift", lambda x: x + 1e-3, "phase shift|ward flow"),
        ("ring", "centre", lambda x: x + np.array([1e-3, -1e-3]), "(least supply|availability) of"),
        ("ring", "sizes", lambda x: x | {("Line", "ab"): 171.0}, "size of a Line.*'ab'"),
        ("battery", "sizes", lambda x: {}, "size of a Generator"),
        ("battery", "sizes", lambda x: x | {("StorageUnit", "pump"): 39.0}, "size .*'pump'"),
        ("battery", "batteries", lambda x: {1: x[1][::-1]}, "no plain batteries: 'tank'"),
        ("battery", "batteries", lambda x: {0: x[1]}, "battery is no Store"),
        ("battery", "batteries", lambda x: {1: ("charger", "charger")}, "in two batteries"),
        ("battery", "batteries", lambda x: {}, "other units"),
        ("totals curtailment", "pooled", lambda x: ~x, "narrower signal|short by"),
        ("totals curtailment", "clips", lambda x: x & False, "narrower signal|short by"),
    ],
)
def test_wrong_shares_hints_and_decisions(case, part, change, words):
    *asked, claim = question(case)
    checker.check(*asked, claim)
    with pytest.raises(checker.RefusedError, match=words):
        checker.check(*asked, changed(claim, part, change))


@pytest.mark.parametrize(
    ("case", "option", "words"),
    [
        ("paired", {"units": ["coal"]}, "may not respond: 'hydro'"),
        ("paired", {"units": ["hydro"]}, "may not respond: 'coal'"),
        ("paired", {"final_level": {"hydro": 99.0}}, "stored energy of 'hydro' at .* 07:00"),
        ("paired", {"unit_outages": ["coal"]}, "reserve for the loss of 'coal'"),
        ("plant", {"links": False}, "may not respond: 'plant'"),
        ("totals curtailment", {"curtailment": False}, "may not be curtailed"),
        ("ring", {"branch_outages": True, "emergency_rating": 0.5}, "emergency rating of"),
    ],
)
def test_options_that_the_plan_was_not_made_for(case, option, words):
    n, paths, options, claim = question(case)
    with pytest.raises(checker.RefusedError, match=words):
        checker.check(n, paths, options | option, claim)


def test_a_given_commitment_binds_the_plan_and_not_a_running_day():
    n, paths, options, claim = question("ring")
    status = plan_of("ring").status
    checker.check(n, paths, options | {"commitment": status}, claim)
    options |= {"commitment": 1 - status}
    assert "given commitment of 'turbine'" in refusal(n, paths, options, claim)
    checker.check(n, paths, options, claim, stage="running")


@pytest.mark.parametrize(
    ("case", "table", "name", "attribute", "value", "words"),
    [
        ("ring", "generators", "spare", "carrier", "load", "ban on shedding of 'spare'.* 10 MW"),
        ("ring", "generators", "coal", "e_sum_max", 1.0, "budget of 'energy of coal'"),
        ("ring", "generators", "gas", "e_sum_min", 1e5, "least budget of 'energy of gas'"),
        ("ring", "generators", "wind", "committable", True, "source has a status"),
        ("ring", "lines", "de", "v_ang_max", 1.0, "forward flow of 'de'"),
        ("paired", "stores", "hydro", "p_set", 0.0, "may not respond: 'hydro'"),
        ("paired", "stores", "hydro", "e_set", 1.0, "set point for the level of 'hydro'"),
        ("battery", "links", "charger", "ramp_limit_up", 0.5, "no plain batteries"),
        ("battery", "links", "charger", "p_min_pu", 0.01, "no plain batteries"),
    ],
)
def test_a_network_that_the_plan_was_not_made_for(case, table, name, attribute, value, words):
    n, *rest = question(case)
    getattr(n := copy_network(n), table).loc[name, attribute] = value
    with pytest.raises(checker.RefusedError, match=words):
        checker.check(n, *rest)


def test_a_wider_or_faster_set():
    n, paths, *rest = question("battery")
    for part, change in (("lower", -1.0), ("upper", 1.0), ("max_step", 9.0)):
        sources = changed(paths.sources, part, lambda x, change=change: x + change)
        with pytest.raises(checker.RefusedError, match=r"narrower signal|short by"):
            checker.check(n, paths._replace(sources=sources), *rest)


def test_a_set_without_a_forecast_is_read_both_ways():
    n, _ = one_bus(4, ramp=10.0, energy=0.0)
    n.generators_t.p_max_pu["wind"] = [0.25, 0.25, 0.29, 0.25]
    lower, upper = (pd.DataFrame({"wind": x}, n.snapshots) for x in (0.0, 100.0))
    uncertainty = pr.UncertaintySet(lower, upper, max_error_step=10.0, forecast=upper / 2)
    plan = pr.assess(n, uncertainty).plan
    own = plan._certificate
    rest = (
        options_in(plan._options),
        claim_of(own.grid, own.schedule, own.policy, own.policy.initial_state()),
    )
    assert "ramp" in refusal(n, stated(uncertainty)._replace(has_forecast=False), *rest)


def test_real_time_takes_no_new_shares_that_the_checker_refuses(monkeypatch):
    plan = plan_of("ring")
    dispatcher = pr.Dispatcher(plan)
    dispatcher.step({"wind": 65.0, "sun": 55.0})
    assert dispatcher.recertify()
    whole = checker.check

    def with_half_the_shares(n, paths, options, claim, **keywords):
        whole(n, paths, options, changed(claim, "unit_shares", lambda x: x / 2), **keywords)

    monkeypatch.setattr(checker, "check", with_half_the_shares)
    assert not dispatcher.recertify()
    dispatcher._engine.active = None
    assert "is not certified" in dispatcher.step({"wind": 40.0, "sun": 40.0}).note
    monkeypatch.undo()
    assert "Certified again" in dispatcher.step({"wind": 40.0, "sun": 40.0}).note


def test_a_day_without_a_plan_is_checked_against_its_own_network():
    plan = plan_of("ring")
    own, weaker = plan._certificate, copy_network(plan._network)
    weaker.lines["s_max_pu"] = 0.3
    for n, certifies in ((plan._network, True), (weaker, False)):
        day = UncertifiedDay(own.grid, own.schedule, plan.uncertainty, plan._options, n)
        assert (DispatchEngine(day, None).decide(np.full(2, 40.0)).active is not None) == certifies


def test_a_saved_day_is_checked_from_the_level_that_its_dispatch_has_left(tmp_path):
    dispatcher = pr.Dispatcher(plan_of("paired"))
    for wind in (0.0, 100.0, 0.0):
        dispatcher.step({"wind": wind})
    dispatcher.save(tmp_path / "day.nc")
    assert pr.Dispatcher.load(tmp_path / "day.nc").certified
    dispatcher._engine.schedule.power[0] += 90.0
    dispatcher.save(tmp_path / "day.nc")
    with pytest.raises(pr.NotCertifiedError, match=r"saved day .* stored energy of 'hydro'"):
        pr.Dispatcher.load(tmp_path / "day.nc")
