"""Shape a pair's reserve over the day.

A steady band must be flat at every level in every slot. A band that narrows ahead of a
hard stretch keeps the virtual store away from the levels at which that stretch would be
lost, and so needs less energy in all. Flatness is convex in the band, so an LP finds the
narrowest one, with a cut for each leaf that is not yet flat.
"""

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.pair import Pair
from pypsa_robust.pair.leaf import Race

_ROUNDS = 60
#: The weights of the mean width and of the band's movement, beside 1 for the capacity.
_WIDTH, _MOVEMENT = 0.05, 0.05


def shaped(steady: Pair, fill: float | None = None) -> Pair:
    """The pair of the same speeds with the least capacity. It may start `fill` full, if given."""
    if steady.energy < 1e-9:
        return steady
    slots, program = len(steady.signal), HighsProgram({"presolve": "off"})
    floor, ceiling = program.unnamed(slots + 1), program.unnamed(slots + 1)
    capacity, movement = program.unnamed(()), program.unnamed(slots)
    program.rows(ceiling - floor, 0.0, np.inf)
    program.rows(capacity - ceiling, 0.0, np.inf)
    # A rising floor or a falling ceiling takes the follower past the signal's own range.
    program.rows(movement - floor[1:] + floor[:-1], 0.0, np.inf)
    program.rows(movement + ceiling[1:] - ceiling[:-1], 0.0, np.inf)
    if fill is not None:
        program.rows(capacity * fill - floor[0], 0.0, np.inf)
        program.rows(ceiling[0] - capacity * fill, 0.0, np.inf)
    width = (ceiling - floor).sum() * (_WIDTH / slots)
    program.minimise(capacity + width + movement.sum() * (_MOVEMENT / np.sqrt(slots)))

    pair = steady._resized(0.0)
    for _ in range(_ROUNDS):
        if not _cut(program, pair, floor, ceiling):
            return pair._with_least_power()
        if program.solve() != "optimal":
            break
        low, high = (side.value(program.solution()) for side in (floor, ceiling))
        pair = steady._resized((low, np.maximum(low, high)))
    return steady


def _cut(program: HighsProgram, pair: Pair, floor: Expr, ceiling: Expr) -> bool:
    """Cut off the band wherever a leaf is not flat, and say whether there was any."""
    found = False
    for slots, _, up, down in pair._races():
        for levels, level in ((pair.floor, floor), (pair.ceiling, ceiling)):
            least, most = up.least_for_energy(levels[slots]), down.least_for_energy(-levels[slots])
            excess = least + most
            worst = np.zeros(len(pair.signal))
            np.maximum.at(worst, slots, excess)
            picked = (excess > 1e-7) & (excess >= worst[slots])
            if picked.any():
                start = level[slots[picked]]
                bound = _binding(up, least, levels[slots], picked, start, floor)
                bound += _binding(down, most, -levels[slots], picked, -start, -ceiling)
                program.rows(bound, -np.inf, 0.0)
                found = True
    return found


def _binding(
    race: Race, output: Floats, level: Floats, picked: np.ndarray, start: Expr, floor: Expr
) -> Expr:
    """The linear bound on the output, from (20), that is tight in each picked state."""
    weights = race.weights(output)[picked]
    ahead, total = race.ahead[picked] + 1, np.cumsum(weights, axis=1)
    demand = np.cumsum(weights * race.need[picked], axis=1)
    last = np.argmax((demand + race.side.floor[ahead] - level[picked, None]) / total, axis=1)
    at = (np.arange(len(last)), last)
    return (floor[ahead[at]] - start + demand[at]) * (1 / total[at])
