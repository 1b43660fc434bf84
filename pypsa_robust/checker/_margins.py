"""How far the policy can move each machine and store from its schedule, on any path."""

import numpy as np

from pypsa_robust.checker._energy import Energy, worst_sum
from pypsa_robust.checker._inputs import StatedSet
from pypsa_robust.checker._pairs import check_pair
from pypsa_robust.checker._report import demand
from pypsa_robust.checker._signals import Band, before, signals_of, worst
from pypsa_robust.checker._system import System
from pypsa_robust.validate._tables import Array


class Margins:
    """A margin is (2, snapshot, asset): the largest fall and rise, like the room that it must fit.

    The *base* signals are each zone's signal e, and then each pair's mean follower y.
    """

    def __init__(self, system: System, paths: StatedSet) -> None:
        self._system, claim = system, system.claim
        self._check_zones()
        self.passed, self.signal, self.energy = signals_of(system, paths)
        self.motions = [
            check_pair(system, pair, Band(*np.array(self.signal)[:, :, [pair.zone]]))
            for pair in claim.pairs
        ]
        self._read_classes()
        self._check_shares()
        self.passing = 1 - claim.curtailed[:, claim.zone_of]
        #: Of each source's supply, which for a load is its demand.
        self.supply = worst(-system.sign * self.passing, self.passed.lower, self.passed.upper)
        self._move_machines()
        self._move_stores()
        self._place_responses()

    def _check_zones(self) -> None:
        system, claim = self._system, self._system.claim
        count, zone = len(claim.zones), claim.zone_of
        shapes = zone.shape, claim.clips.shape, claim.pooled.shape
        demand(shapes == (system.sign.shape, (count,), (count,)), "the zones have the wrong shape")
        self.base_zone = np.array([*range(count), *(pair.zone for pair in claim.pairs)])
        known = set(zone) == set(range(count)) == set(self.base_zone)
        demand(known and claim.clips.dtype == claim.pooled.dtype == bool, "the zones are invalid")
        system.report.finite("curtailed", claim.zones, claim.curtailed)
        area, self.zone_area = system.area[system.source_bus], np.zeros(count, int)
        self.zone_area[zone] = area
        demand(area == self.zone_area[zone], "a zone spans two areas", system.source_names)
        curtails = (claim.clips | (claim.curtailed != 0).any(axis=0))[zone]
        demand(system.curtailable | ~curtails, "these may not be curtailed", system.source_names)

    def _read_classes(self) -> None:
        """Bound each class, (snapshot, class), and set the multiple of each base signal in it."""
        claim, zones = self._system.claim, len(self._system.claim.zones)
        outputs, lags = [np.array(self.signal)], []
        for pair, motion in zip(claim.pairs, self.motions, strict=True):
            mean = pair.share[:, None] / pair.share.sum()
            output, lag = motion.output.summed(mean), motion.lag.summed(mean)
            fall, rise = np.array(self.signal)[2:, :, [pair.zone]]
            fall = np.minimum(fall + output.rise, before(lag.upper) - lag.lower)
            rise = np.minimum(rise + output.fall, lag.upper - before(lag.lower))
            outputs.append(np.array(output))
            lags.append(np.array(lag._replace(fall=fall, rise=rise)))
        plus = Band(*np.concatenate(outputs + lags, axis=2))
        self.classes = Band(*np.concatenate([plus, plus.times(-1)], axis=2))
        base = np.eye(len(self.base_zone))
        mix = np.vstack([base, base[self.base_zone[zones:]] - base[zones:]])
        self._mix = np.vstack([mix, -mix])

    def _check_shares(self) -> None:
        system, claim = self._system, self._system.claim
        paired = np.reshape(
            [x.share for x in claim.pairs], (1, len(claim.pairs), len(system.stores))
        )
        for what, shares, names, may in (
            (
                "unit_shares",
                claim.unit_shares,
                system.names[system.units],
                system.responds[system.units],
            ),
            ("store_shares", claim.store_shares, system.store_names, system.store_responds),
        ):
            fits = shares.ndim == 3 and shares.shape[2] <= len(self._mix)
            demand(fits, f"{what} has the wrong shape")
            system.report.finite(what, names, shares.sum(axis=2))
            demand((shares >= 0).all(axis=2), "a share is negative", names)
            demand(may | ~shares.any(axis=(0, 2)), "these hold a share and may not respond", names)
        demand(paired >= 0, "a share is negative", system.store_names if paired.size else None)
        may = system.store_responds | ~paired.any(axis=(0, 1))
        demand(may, "these hold a share and may not respond", system.store_names)
        demand(claim.curtailed >= 0, "a share is negative", claim.zones)

    def _of_classes(self, shares: Array) -> Band:
        return Band(*np.array(self.classes)[:, :, None, : shares.shape[2]])

    def summed(self, weight: Array, gain: Array, cost: Array, kept: Array) -> Array:
        """`worst_sum` over the first classes, of which ± a zone's signal has its energy limits."""
        assert self.energy is not None
        (hours, reference, limit), mix = self.energy, self._mix[: weight.shape[2]]
        zone = self.base_zone[np.abs(mix).argmax(axis=1)]
        has_follower = mix[:, reference.shape[1] :].any(axis=1)
        limit = np.where(has_follower, np.inf, limit[..., zone])
        energy = Energy(hours, reference[:, zone], limit).mirrored(mix.sum(axis=1) < 0)
        ends = np.array([-self.classes.lower, self.classes.upper])[..., : len(mix)]
        return worst_sum(energy, ends, weight, gain, cost, kept)

    def _move_machines(self) -> None:
        """A share that is kept moves at its class's pace. One that changes hands may jump."""
        system, share = self._system, self._system.claim.unit_shares
        lower, upper, fall, rise = self._of_classes(share)
        kept = np.minimum(share, before(share))
        gained, lost = share - kept, before(share) - kept
        self.output, self.step = np.zeros((2, 2, *system.output.shape))
        self.output[:, :, system.units] = np.sum([-share * lower, share * upper], axis=3)
        self.step[0][:, system.units] = (kept * fall - gained * lower + lost * before(upper)).sum(2)
        self.step[1][:, system.units] = (kept * rise + gained * upper - lost * before(lower)).sum(2)
        down, up = self.output[:, :, system.farms] = self.supply[:, :, system.is_farm]
        self.step[:, :, system.farms] = down + before(up), up + before(down)

    def _move_stores(self) -> None:
        """A level leaves its schedule by V − W + X.

        V is the sum of its virtual levels, which do not decay. W starts as that sum, and follows
        it at the rate of the standing loss. X is what the shares that work alone have moved.
        """
        system, claim, scale = self._system, self._system.claim, self._system.cost.max(axis=0)
        lower, upper = self._of_classes(claim.store_shares)[:2]
        self.power = np.sum([-claim.store_shares * lower, claim.store_shares * upper], axis=3)
        alone = system.hours * np.maximum(self.power * system.gain, self.power * system.cost)
        for t in range(1, len(system.retention)):
            alone[:, t] += system.retention[t] * alone[:, t - 1]
        if self.energy is not None:
            weight, losses = (
                system.hours[..., None] * claim.store_shares,
                (system.gain, system.cost),
            )
            alone = np.minimum(alone, self.summed(weight, *losses, system.retention))
        virtual, trailing = np.zeros_like(alone), np.zeros_like(alone[:, 0])
        away = np.array([-1.0, 1.0])[:, None]  # so that both rows grow away from the schedule
        for pair, motion in zip(claim.pairs, self.motions, strict=True):
            self.power += pair.share * np.array([-motion.lag.lower, motion.lag.upper])
            virtual += scale * pair.share * motion.level * away[:, None]
            trailing -= scale * pair.share * pair.start * away
        self.level = virtual + alone[::-1]
        for t, kept in enumerate(system.retention):
            if t:
                trailing = kept * trailing + (1 - kept) * virtual[::-1, t - 1]
            self.level[:, t] += trailing

    def _place_responses(self) -> None:
        """Set the MW that units and lone stores inject per MW of each base signal.

        `response` is (snapshot, place, base signal), where the places are the `buses` that move.
        """
        system, claim = self._system, self._system.claim
        units, stores = (
            x @ self._mix[: x.shape[2]] for x in (claim.unit_shares, claim.store_shares)
        )
        ports = np.isin(system.port_machine, system.units[units.any(axis=(0, 2))])
        moved = units[:, np.searchsorted(system.units, system.port_machine[ports])]
        buses = np.hstack([system.port_bus[ports], system.store_bus, system.source_bus])
        self.buses, place = np.unique(buses, return_inverse=True)
        self.ports, cuts = ports, np.cumsum([ports.sum(), len(system.stores)])
        self.port_place, self.store_place, self.source_place = np.split(place, cuts)
        self.response = np.zeros((len(units), len(self.buses), len(self.base_zone)))
        by_place = self.response.swapaxes(0, 1)
        np.add.at(
            by_place, self.port_place, (moved * system.port_gain[:, ports, None]).swapaxes(0, 1)
        )
        np.add.at(by_place, self.store_place, stores.swapaxes(0, 1))

    def unbalanced(self) -> Array:
        """The MW that each zone's signals can leave over in all areas, (snapshot, zone)."""
        system, claim, zones = self._system, self._system.claim, len(self.zone_area)
        left = np.zeros((system.area.max() + 1, len(self.response), len(self.base_zone)))
        np.add.at(left, system.area[self.buses], self.response.swapaxes(0, 1))
        left[self.zone_area, :, np.arange(zones)] -= 1 - claim.curtailed.T
        for base, pair in enumerate(claim.pairs, zones):  # its stores give e − y
            area = system.area[system.store_bus[pair.share.argmax()]]
            left[area, :, pair.zone] += pair.share.sum()
            left[area, :, base] -= pair.share.sum()
        size = np.maximum(-self.classes.lower, self.classes.upper)[:, : len(self.base_zone)]
        return np.asarray((np.abs(left).sum(axis=0) * size) @ np.eye(zones)[self.base_zone])
