"""How often `operate` loses the guarantee between two windows of a run that certifies whole."""

import warnings

from common import Setup
from random_networks import random_network
from records import Record

import pypsa_robust as pr

#: The snapshots of a run, of a window and of its overlap.
_SLOTS, _HORIZON, _OVERLAP = 12, 4, 1
_FEATURES = ("losses", "battery", "plant", "cable", "curtailment", "load")


def lost_runs(seed: int) -> list[pr.Operation] | None:
    """Those of three hostile runs that lose it; None if the whole run does not certify."""
    features = [name for at, name in enumerate(_FEATURES) if seed >> at & 1]
    n, uncertainty, options = random_network(seed, features, _SLOTS)
    uncertainty = uncertainty.scaled(2.0)
    if pr.assess(n, uncertainty, **options).plan is None:
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        runs = [
            pr.operate(n, uncertainty, path, _HORIZON, _OVERLAP, progress=False, **options)
            for path in uncertainty.hostile_paths(3, seed)
        ]
    return [run for run in runs if not run.certified.all()]


def seams(setup: Setup, networks: int = 20) -> Record:
    """The first synthetic networks whose whole run certifies."""
    lost, seed = [], 0
    while len(lost) < networks:
        if (runs := lost_runs(seed := seed + 1)) is not None:
            lost.append(len(runs))
    return {"Networks": networks, "Networks that lose it": sum(map(bool, lost)), "Runs": sum(lost)}
