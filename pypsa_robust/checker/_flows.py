"""Keep every flow within its limit on every path, also after the loss of a branch."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from pypsa_robust.checker._margins import Margins
from pypsa_robust.checker._signals import before, worst
from pypsa_robust.checker._system import System, keys_of, labels_of
from pypsa_robust.validate._flows import Wires
from pypsa_robust.validate._outages import Outages
from pypsa_robust.validate._power_flow import areas, flow_solver, power_flow
from pypsa_robust.validate._tables import Array, scale

_CELLS = 1_000_000  # that one array of factors holds
_WAYS = np.array([-1.0, 1.0])[:, None, None]


class Flows:
    """A flow's margin has three bounds. Each is tried only where those before it do not fit.

    They are the intact margins (after an outage only), `by_shares` and `by_ranges`.
    """

    def __init__(self, system: System, margins: Margins, wires: Wires) -> None:
        self._system, self._margins, self._wires = system, margins, wires
        self._solve = flow_solver(wires.ends, wires.impedance, wires.free)
        branches = [group.assets for group in wires.groups]
        self._names, self._flow = labels_of(keys_of(*branches)), wires.flow[system.rest]
        self._factors = self._sent(margins.buses).T  # the shift factors, (branch, place)
        self._intact = self.by_shares(self._factors)
        room = np.minimum(*(system.room(x, *branches) for x in ("line flow", "voltage angle")))
        slack = room - self._intact
        if len(at := np.flatnonzero(self._fails(slack))):
            slack[:, :, at] = np.maximum(
                slack[:, :, at], room[:, :, at] - self.by_ranges(self._factors[at])
            )
        system.report.require("backward flow", self._names, slack[0])
        system.report.require("forward flow", self._names, slack[1])

    def check_outages(self, outages: Outages) -> None:
        """After the loss of k, branch l carries f(l) + d·f(k)."""
        rating = np.hstack([group.rating for group in self._wires.groups])[self._system.rest]
        limit = scale(rating, outages.factor)
        reach = _WAYS * self._flow + self._intact.clip(0)  # the furthest flow each way
        largest, spare = reach.max(axis=(0, 1)), (limit - reach).min(axis=(0, 1))
        whole = np.flatnonzero(outages.asked)
        for asked, cause in ((whole, ""), (whole[outages.circuits[whole] > 1], "one circuit of ")):
            for lost in _batches(asked, len(spare)):
                taken, counts = self._weakened(lost, outages) if cause else self._rerouted(lost)
                row, branch = np.nonzero(counts & ~(np.abs(taken) * largest[lost, None] <= spare))
                for at in _batches(np.arange(len(row)), max(len(limit), len(self._margins.buses))):
                    part = taken[row[at], branch[at]]
                    self._check_after(branch[at], lost[row[at]], part, limit, reach, cause)

    def _check_after(
        self, branch: Array, lost: Array, part: Array, limit: Array, reach: Array, cause: str
    ) -> None:
        moved = np.where(part > 0, reach[:, :, lost], -reach[::-1, :, lost]) * part
        slack = limit[:, branch] - reach[:, :, branch] - moved
        for bound in (self.by_shares, self.by_ranges):
            if not (at := self._fails(slack)).any():
                return
            branch, lost, part = branch[at], lost[at], part[at]
            room = limit[:, branch] - _WAYS * (self._flow[:, branch] + part * self._flow[:, lost])
            margin = bound(self._factors[branch] + part[:, None] * self._factors[lost])
            slack = np.maximum(slack[:, :, at], room - margin.clip(0))
        names = self._names[branch] + f" without {cause}" + self._names[lost]
        self._system.report.require("emergency rating", names, slack.min(axis=0))

    def _fails(self, slack: Array) -> Array:
        return np.asarray(~(slack >= -self._system.report.tolerance).all(axis=(0, 1)))

    def _sent(self, start: Array, end: Array | None = None) -> Array:
        """The flows of a MW from each bus of `start` to that of `end`, or to its area's first."""
        injection, rows = np.zeros((len(start), len(self._wires.free))), np.arange(len(start))
        injection[rows, start] = 1.0
        if end is not None:
            injection[rows, end] -= 1.0
        return self._solve(np.zeros((len(start), len(self._names))), injection)

    def _rerouted(self, lost: Array) -> tuple[Array, Array]:
        """The factors d, (lost, branch), and the flows that each loss concerns.

        Let a branch carry h of a transfer between its ends. Without it, the others carry the whole
        of that transfer.
        """
        ends, impedance, free = self._wires.ends, self._wires.impedance, self._wires.free
        area, rows = self._system.area[ends[0]], np.arange(len(lost))
        taken, concerned = self._sent(*ends[:, lost]), area[lost, None] == area
        own = taken[rows, lost]
        doubtful = np.abs(1 - own) < 1e-5
        taken /= np.where(doubtful, 1.0, 1 - own)[:, None]
        for row in np.flatnonzero(doubtful):
            left = np.arange(len(area)) != lost[row]
            if areas(ends[:, left], len(free))[0] > (~free).sum():
                concerned[row] = False  # the loss splits an area, and is not covered
                continue
            sent = np.zeros((1, len(free)))
            sent[0, ends[:, lost[row]]] = 1.0, -1.0
            unshifted = np.zeros((1, left.sum()))
            taken[row, left] = power_flow(ends[:, left], impedance[left], unshifted, sent, free)[0]
        concerned[rows, lost] = False
        return taken, concerned

    def _weakened(self, lost: Array, outages: Outages) -> tuple[Array, Array]:
        """The same for the loss of one of m circuits, which sends f/(m − h) between the ends.

        The branch's own flow is then that of m such circuits. With h from 0 to 1, any other lies
        between its intact flow and that after the whole loss, and so needs no check of its own
        unless its limit falls.
        """
        area, rows = self._system.area[self._wires.ends[0]], np.arange(len(lost))
        taken = self._sent(*self._wires.ends[:, lost])
        own = taken[rows, lost, None]
        between = (own > -1e-9) & (own < 1 + 1e-9) & (outages.factor >= 1)
        between[rows, lost] = False
        return taken / (outages.circuits[lost, None] - own), (area[lost, None] == area) & ~between

    def by_shares(self, factors: Array) -> Array:
        """The margins of flows with these shift factors, from the shares and the sources' ranges.

        A pair moves a flow by G·y + Σ s·H·(e − y_s). For any m, that is Σ s·(H − m)·(e − y_s) plus
        either G·e − δ·(e − y) or m·Σs·e + δ·y, with δ = G − m·Σs. Each zone takes the better form.
        """
        system, margins, claim = self._system, self._margins, self._system.claim
        total, zones = np.zeros((2, len(claim.centre), len(factors))), len(claim.zones)
        of_stores, store_area = factors[:, margins.store_place], system.area[system.store_bus]
        caused = np.concatenate([factors @ margins.response[[run.start]] for run in self._runs])
        period = np.repeat(np.arange(len(caused)), [run.stop - run.start for run in self._runs])
        for zone in range(zones):
            bases = (np.flatnonzero(margins.base_zone[zones:] == zone) + zones).tolist()
            forms = np.zeros((2 if len(bases) else 1, *total.shape))
            slopes = np.array([caused[:, :, zone]] * len(forms))  # the flow per MW of e
            for base in bases:
                pair, motion = claim.pairs[base - zones], margins.motions[base - zones]
                near = system.store_responds & (store_area == store_area[pair.share.argmax()])
                middle, mean = (
                    np.median(of_stores[:, near], axis=1),
                    pair.share[:, None] / pair.share.sum(),
                )
                forms += _worst_sum((of_stores - middle[:, None]) * pair.share, *motion.lag[:2])
                apart = caused[period, :, base] - middle * pair.share.sum()
                forms[0] += worst(-apart, *motion.lag.summed(mean)[:2])
                forms[1] += worst(apart, *motion.output.summed(mean)[:2])
                slopes[0] += caused[:, :, base]
                slopes[1] += middle * pair.share.sum()
            members = claim.zone_of == zone
            places, at = np.unique(margins.source_place[members], return_inverse=True)
            low, high = (_by_place(x[:, members], at, len(places)) for x in margins.passed[:2])
            of_sources = factors[:, places]
            for number, run in enumerate(self._runs):
                passed = (1 - claim.curtailed[run.start, zone]) * of_sources
                for form, slope in zip(forms, slopes, strict=True):
                    form[:, run] += _worst_sum(slope[number, :, None] - passed, low[run], high[run])
            total += forms.min(axis=0)
        return total

    @cached_property
    def _runs(self) -> list[slice]:
        """The runs of snapshots in which the responses stay the same."""
        response, curtailed = self._margins.response, self._system.claim.curtailed
        changes = np.diff(response, axis=0).any(axis=(1, 2)) | np.diff(curtailed, axis=0).any(
            axis=1
        )
        return [slice(*x) for x in pairwise([0, *np.flatnonzero(changes) + 1, len(response)])]

    def by_ranges(self, factors: Array) -> Array:
        """The same from the range of each bus's injection, and from the balance alone.

        In an area the moves add up to zero, so any number may be taken off its shift factors. The
        best is that of the bus at which the moves balance, if the highest factors rise first.
        """
        area, (fall, rise) = self._system.area[self._margins.buses], self._bus_moves
        total = np.zeros((2, len(fall), len(factors)))
        for inside in (area == x for x in np.unique(area)):
            for way, own in zip(total, _WAYS * factors[:, inside], strict=True):
                order = np.argsort(-own, axis=1)
                ranked = np.take_along_axis(own, order, axis=1)
                for t, (down, up) in enumerate(zip(fall[:, inside], rise[:, inside], strict=True)):
                    risen = (np.cumsum((down + up)[order], axis=1)[:, :-1] < down.sum()).sum(axis=1)
                    net = own - ranked[np.arange(len(own)), risen, None]
                    way[t] += np.maximum(net * up, -net * down).sum(axis=1)
        return total

    @cached_property
    def _bus_moves(self) -> Array:
        system, margins = self._system, self._margins
        down, up = margins.output[:, :, system.port_machine[margins.ports]]
        of_ports = worst(system.port_gain[:, margins.ports], -down, up)
        of_sources = worst(system.sign, -margins.supply[0], margins.supply[1])
        # A store moves no more power than the margins of its level allow.
        swing = margins.level[::-1] + system.retention * before(
            margins.level.swapaxes(0, 1)
        ).swapaxes(0, 1)
        drawn = np.maximum(system.power * system.gain, system.power * system.cost)
        drawn = drawn + _WAYS * swing / system.hours
        power = np.minimum(drawn / system.gain, drawn / system.cost)
        of_stores = np.minimum(margins.power, _WAYS * (power - system.power))
        places = np.hstack([margins.port_place, margins.store_place, margins.source_place])
        moves = np.concatenate([of_ports, of_stores, of_sources], axis=2)
        return _by_place(moves, places, len(margins.buses))


def _batches(items: Array, cells_each: int) -> Iterator[Array]:
    size = 1 + _CELLS // cells_each
    return (items[first : first + size] for first in range(0, len(items), size))


def _by_place(values: Array, place: Array, count: int) -> Array:
    total = np.zeros((*values.shape[:-1], count))
    np.add.at(total.T, place, values.T)
    return total


def _worst_sum(factors: Array, low: Array, high: Array) -> Array:
    """The largest fall and rise of Σ factor·x, for `factors` (flow, x), bounds (snapshot, x)."""
    return (high - low) / 2 @ np.abs(factors).T + _WAYS * ((high + low) / 2 @ factors.T)
