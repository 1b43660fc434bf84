"""The checker and the search derive their margins apart, and must arrive at the same."""

import numpy as np
import pytest
from builders import FEATURES, LINKS, random_case
from random_networks import random_network
from replay import hostile_replays
from scipy.optimize import linprog

import pypsa_robust as pr
from pypsa_robust import checker
from pypsa_robust.checker._flows import Flows
from pypsa_robust.checker._margins import Margins
from pypsa_robust.checker._report import Report
from pypsa_robust.checker._system import System
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import flows_of, injections_of
from pypsa_robust.options import options_in
from pypsa_robust.policy.margins import branch_margins, outage_margins
from pypsa_robust.policy.recheck import claim_of, stated


def question(plan):
    own = plan._certificate
    claim = claim_of(own.grid, own.schedule, own.policy, own.policy.initial_state())
    return plan._network, stated(plan.uncertainty), options_in(plan._options), claim


def checkers_flows(plan):
    n, paths, options, claim = question(plan)
    system = System(n, paths, options, claim, 2e-5)
    return Flows(system, Margins(system, paths), system.wires)


@pytest.fixture
def slacks(monkeypatch):
    """The checker's latest slacks by limit and asset."""
    found, require = {}, Report.require

    def recording(self, limit, names, slack, unit="MW"):
        for name, values in zip(names, slack.T, strict=True):
            found[limit, name] = np.minimum(found.get((limit, name), np.inf), values)
        require(self, limit, names, slack, unit)

    def recorded(function, *args):
        found.clear()
        with monkeypatch.context() as patch:
            patch.setattr(Report, "require", recording)
            function(*args)
        return found

    return recorded


def unchecked_plan(monkeypatch, n, uncertainty, options):
    """The search's first answer, so that a wrong refusal cannot hide behind a later one."""
    with monkeypatch.context() as patch:
        patch.setattr(checker, "check", lambda *args, **keywords: None)
        return pr.assess(n, uncertainty, **options).plan


def assert_agreement(plan, slacks):
    own, ours = plan._certificate, slacks(checker.check, *question(plan))
    for limit, (names, values, _) in own.slacks.items():
        for name, theirs in zip(names, values.T, strict=True):
            if "flow" in limit or "budget" in limit or limit == "emergency rating":
                continue
            if name in own.grid.units.labels[own.grid.units.sheds]:  # held at zero by another test
                continue
            mine, limited = ours[limit, name], np.isfinite(ours[limit, name])
            assert (mine >= theirs - 1e-6).all(), (limit, name)
            if "ramp" in limit:  # the validator sets no ramp for a unit that stays off
                running = own.schedule.status[:, names.get_loc(name)] > 0
                assert (limited == np.isfinite(theirs))[running].all()
            assert mine[limited] == pytest.approx(theirs[limited], abs=1e-6), (limit, name)
    if "budget" in own.slacks:
        names, values, _ = own.slacks["budget"]
        assert [ours["budget", x][-1] for x in names] == pytest.approx(values[-1], abs=1e-6)
    up, down = branch_margins(own.grid, own.policy, np.ones(len(own.watched), bool))
    assert checkers_flows(plan)._intact == pytest.approx(np.array([down, up]), abs=1e-6)

    # In mid-day the checker starts afresh from the true state, and must need no more room.
    dispatcher = pr.Dispatcher(plan)
    engine = dispatcher._engine
    for _, row in plan.uncertainty.hostile_paths(5)[-1].iloc[:-1].iterrows():
        assert dispatcher.step(row).note == ""
        engine.vouch(engine.active, engine.schedule, engine.monitor, tolerance=1e-4)


def assert_new_shares_are_accepted(plan, monkeypatch):
    """Certify again inside the set and after leaving it. The checker refuses nothing found."""
    whole, refusals, asked = checker.check, [], []

    def watched(*args, **keywords):
        asked.append(keywords["stage"])
        try:
            whole(*args, **keywords)
        except checker.RefusedError as error:
            refusals.append(str(error))

    dispatcher, path = pr.Dispatcher(plan), plan.uncertainty.random_paths(1)[0]
    with monkeypatch.context() as patch:
        patch.setattr(checker, "check", watched)
        dispatcher.step(path.iloc[0])
        dispatcher.recertify()
        dispatcher._engine.active = None
        dispatcher.step(plan.uncertainty.lower.iloc[1] - 1.0)
    assert refusals == []
    return asked.count("running")


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 60, 6))
def test_on_random_networks(first, slacks, monkeypatch):
    plans = [unchecked_plan(monkeypatch, *random_network(first + k)) for k in range(6)]
    for plan in filter(None, plans):
        assert_agreement(plan, slacks)
    assert sum(assert_new_shares_are_accepted(x, monkeypatch) for x in filter(None, plans)) > 0


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(x, marks=pytest.mark.slow) for x in range(3, 28))]
)
def test_on_random_cases_whose_margins_are_all_tight(seed, slacks, monkeypatch):
    rng = np.random.default_rng(seed)
    features = [x for x in FEATURES if rng.random() < 0.4] + [LINKS[seed // 2 % 7]] * (seed % 2)
    plan = unchecked_plan(monkeypatch, *random_case(seed, features, slots=5))
    assert_agreement(plan, slacks)
    assert_new_shares_are_accepted(plan, monkeypatch)


def test_on_flows_after_the_loss_of_a_branch_or_a_circuit(slacks, monkeypatch):
    n, uncertainty, options = random_case(2, ["transformer"], slots=4)
    n.lines["num_parallel"] = [1, 2, 3, 1]
    plan = pr.assess(n, uncertainty, branch_outages=True, **options).plan
    own, (n, paths, options, claim) = plan._certificate, question(plan)
    grid, schedule = own.grid, own.schedule
    every = MonitoredFlows.after(grid, np.ones(grid.outages.factors.shape, bool))
    margins = outage_margins(
        grid, own.policy, branch_margins(grid, own.policy, own.watched | True), every.keys
    )
    values = flows_of(grid, injections_of(grid, schedule), schedule.phase_shift)
    theirs = -margins.excess(every, values, 0 * values).max(axis=0)

    def with_no_rating():
        with pytest.raises(checker.RefusedError, match="emergency rating of"):
            checker.check(n, paths, options | {"emergency_rating": 1e-12}, claim)

    monkeypatch.setattr(Flows, "by_ranges", lambda *args: np.array(np.inf))
    ours = slacks(with_no_rating)
    assert len(every) == 5 * 4 + 2
    assert np.transpose([ours["emergency rating", x] for x in every.labels]) == pytest.approx(
        theirs, abs=1e-6
    )


def test_the_bound_from_ranges_is_that_of_an_lp_and_holds_on_hostile_paths():
    n, uncertainty, options = random_case(5, ["losses", "curtailment", "totals", "load"], slots=5)
    plan = pr.assess(n, uncertainty, **options).plan
    flows = checkers_flows(plan)
    bound, (fall, rise) = flows.by_ranges(flows._factors), flows._bus_moves
    for branch, factors in enumerate(flows._factors):
        for way, sign in enumerate((1, -1)):
            box = np.column_stack([-fall[2], rise[2]])
            best = linprog(sign * factors, A_eq=[np.ones(len(box))], b_eq=[0], bounds=box)
            assert bound[way, 2, branch] == pytest.approx(-best.fun, abs=1e-6)
    for run, _ in hostile_replays(plan, 8):
        moved = run.network.lines_t.p0.to_numpy() - flows._flow
        assert (np.array([-moved, moved]) <= np.minimum(bound, flows._intact) + 1e-5).all()
