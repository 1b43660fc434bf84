"""Run a plan's bare policy, with any safe point picked and no re-optimisation to mend it."""

import numpy as np

import pypsa_robust as pr
from pypsa_robust.realtime.active_policy import Decision, ObservedStep
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.results import Run

#: Where in its safe interval each follower is put.
PICKS = {
    "lowest": lambda rng, shape, slot: 0.0,
    "highest": lambda rng, shape, slot: 1.0,
    "either end": lambda rng, shape, slot: rng.integers(2, size=shape),
    "anywhere": lambda rng, shape, slot: rng.uniform(size=shape),
}


def replay(plan, path, pick, seed=0):
    engine, rng = DispatchEngine(plan, lookahead=0), np.random.default_rng(seed)
    for slot, observed in enumerate(path.to_numpy()):
        observation = ObservedStep(engine.active, observed)
        _, rest = engine.remainder_of(observation, observed)
        low, high = observation.safe
        followers = low + (high - low) * PICKS[pick](rng, low.shape, slot)
        engine.commit(
            observed,
            Decision(observation.applied(rest, followers), observation.settled(rest, followers)),
        )
    return Run(engine)


def hostile_replays(plan, count, seed=0):
    """Validations of hostile paths, each with another way of picking the safe point."""
    picks = list(PICKS)
    for k, path in enumerate(plan.uncertainty.hostile_paths(count, seed)):
        run = replay(plan, path, picks[(k + seed) % len(picks)], seed)
        yield run, run.validate(tolerance=1e-4)


def assert_safe(plan, seed):
    for run, replayed in hostile_replays(plan, 7, seed):
        assert replayed.ok, str(replayed)
        assert not run.left_set.any()
    for lookahead, path in zip((None, 0), plan.uncertainty.hostile_paths(5, seed)[3:], strict=True):
        dispatcher = pr.Dispatcher(plan, lookahead=lookahead)
        assert {dispatcher.step(row).note for _, row in path.iterrows()} == {""}
        run = dispatcher.run()
        assert run.validate().ok, str(run.validate())
        assert run.certified.all()
        assert run.unserved == 0
