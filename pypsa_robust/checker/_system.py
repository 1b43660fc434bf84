"""Replay the schedule through the validator, and keep the room that it leaves at each limit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pypsa_robust.checker._inputs import Certificate, StatedSet
from pypsa_robust.checker._report import Report, demand
from pypsa_robust.validate._flows import check_grid
from pypsa_robust.validate._reserve import bus_areas
from pypsa_robust.validate._result import Findings
from pypsa_robust.validate._shedding import penalties
from pypsa_robust.validate._storage import check_storage_units, check_stores
from pypsa_robust.validate._tables import Array, Assets, refuse_unchecked
from pypsa_robust.validate._units import check_generators, check_links

if TYPE_CHECKING:
    from pypsa import Network

Key = tuple[str, str]
_SIZES = dict.fromkeys(["Generator", "Link", "StorageUnit"], "p_nom")
_SIZES |= {"Store": "e_nom", "Line": "s_nom", "Transformer": "s_nom"}
#: The attributes for a store's level, for its being cyclic, and for its set points of power.
_STORAGE = {
    "StorageUnit": ("state_of_charge", "cyclic_state_of_charge", ("p", "p_store", "p_dispatch")),
    "Store": ("e", "e_cyclic", ("p",)),
}


def keys_of(*groups: Assets) -> list[Key]:
    return [(own.component, name) for own in groups for name in own.names]


def labels_of(keys: Sequence[Key]) -> Array:
    """The names, with the component in front of those that are used twice."""
    uses = Counter(name for _, name in keys)
    return np.array([f"{kind}:{x}" if uses[x] > 1 else x for kind, x in keys], dtype=object)


def find(labels: Any, keys: Sequence[Key]) -> Array:
    """The position of each bare name, pair or "Component:name" string among some assets."""
    known = {f"{kind}:{name}": at for at, (kind, name) in enumerate(keys)}
    uses = Counter(name for _, name in keys)
    known |= {name: at if uses[name] == 1 else -1 for at, (_, name) in enumerate(keys)}
    texts = [
        ":".join(map(str, x)) if isinstance(x, tuple | list) else str(x)
        for x in ([labels] if isinstance(labels, str) else labels)
    ]
    found = np.array([known.get(text, -1) for text in texts], dtype=int)
    demand(found >= 0, "a name is unknown or ambiguous", texts)
    return found


def marked(choice: Any, keys: Sequence[Key]) -> Array:
    """Mark all of the assets, none, or those named."""
    if choice is None or isinstance(choice, bool | np.bool_):
        return np.full(len(keys), bool(choice))
    return np.isin(np.arange(len(keys)), find(choice, keys))


class System:
    """The network under a certificate's schedule, in the snapshots from position `since` on.

    A *room* is (2, snapshot, asset): how far a quantity can fall and rise from its schedule.
    The *machines* are all Generators and then all Links: the units, the uncertain generators, and
    the Links of batteries. `units`, `farms`, `chargers` and `dischargers` are positions among them.
    """

    def __init__(
        self,
        n: Network,
        paths: StatedSet,
        options: Mapping[str, Any],
        claim: Certificate,
        tolerance: float,
    ) -> None:
        refuse_unchecked(n)
        self.n, self.claim, self.since = n, claim, len(n.snapshots) - len(claim.centre)
        demand(0 <= self.since < len(n.snapshots), "centre has the wrong shape")
        self.rest, self.area = slice(self.since, None), bus_areas(n)
        self.found = Findings(n.snapshots, 2 * tolerance, False, self.since)
        self.report = Report(n.snapshots[self.rest], tolerance)
        # Each asset reads its dispatch from `_given` as that is filled, and never from the network.
        self._given: dict[str, dict[str, Array]] = {kind: {} for kind in (*_SIZES, "Load")}
        self.assets = {kind: Assets(n, kind, own) for kind, own in self._given.items()}
        self.generators, self.links = self.assets["Generator"], self.assets["Link"]
        self.storage = [self.assets[kind] for kind in _STORAGE]
        self._match_assets(paths, options)
        self._check_numbers()
        self._read_sizes()
        injection = np.zeros((len(n.snapshots), len(self.area)))
        self._replay_machines(paths, injection)
        self._replay_stores(injection)
        self._given["Transformer"]["phase_shift_opt"] = claim.phase_shift
        self.wires = check_grid(self.found, n, injection, None, self._given)
        self.injection = injection[self.rest]
        self._read_permissions(options)

    def room(self, check: str, *groups: Assets) -> Array:
        return np.concatenate([self.found.room(check, x)[:, self.rest] for x in groups], axis=2)

    def _match_assets(self, paths: StatedSet, options: Mapping[str, Any]) -> None:
        claim, generators, loads = self.claim, self.generators, self.assets["Load"]
        self.machines, self.stores = keys_of(generators, self.links), keys_of(*self.storage)
        self.source_names, self.store_names = paths.names, labels_of(self.stores)
        at = find(paths.names, keys_of(generators, loads))
        demand(len(set(at)) == len(at), "the set names a source twice")
        self.is_farm = at < len(generators)
        self.farms, self._loads = at[self.is_farm], at[~self.is_farm] - len(generators)
        self.source_bus = np.append(generators.buses(), loads.buses())[at]
        self.sign = np.append(generators.static("sign"), loads.static("sign"))[at]
        demand(self.sign == 2 * self.is_farm - 1, "a source has an unusual sign", paths.names)
        self.curtailable = self.is_farm.copy()
        farms = [self.machines[x] for x in self.farms]
        self.curtailable[self.is_farm] = marked(options["curtailment"], farms)
        size = generators.static("p_nom")[self.farms]
        self.forecast = np.zeros((len(self.n.snapshots), len(at)))
        self.forecast[:, self.is_farm] = generators.series("p_max_pu")[:, self.farms] * size
        self.forecast[:, ~self.is_farm] = loads.series("p_set")[:, self._loads]

        self.batteries = np.array(list(claim.batteries), dtype=int)
        is_store = np.arange(len(self.storage[0]), len(self.stores))
        demand(np.isin(self.batteries, is_store), "a battery is no Store")
        ends = [("Link", name) for pair in claim.batteries.values() for name in pair]
        links = find(ends, self.machines)
        demand(len(set(links)) == len(links), "a Link is in two batteries")
        self.chargers, self.dischargers = links.reshape(-1, 2).T
        self.units = np.setdiff1d(np.arange(len(self.machines)), np.append(self.farms, links))
        self.names = labels_of(self.machines)
        own = [self.machines[x][1] for x in self.units], [name for _, name in self.stores]
        demand(own == (list(claim.units), list(claim.stores)), "it is for other units or stores")

    def _check_numbers(self) -> None:
        claim, units, stores = self.claim, self.names[self.units], self.store_names
        whole_day = Report(self.n.snapshots, 0.0)
        for part, names in (
            ("status", units),
            ("output", units),
            ("supply", self.source_names),
            ("power", stores),
            ("spill", stores),
            ("phase_shift", self.assets["Transformer"].names),
            ("reserve", np.append(units, stores)),
        ):
            whole_day.finite(part, names, getattr(claim, part))
        self.report.finite("centre", self.source_names, claim.centre)
        demand(claim.initial.shape == stores.shape, "initial has the wrong shape")
        demand(np.isfinite(claim.initial), "a first level is missing or invalid", stores)

    def _read_sizes(self) -> None:
        for kind, attribute in _SIZES.items():
            if not (own := self.assets[kind]):
                continue
            fixed, chosen = own.static(attribute), own.static(f"{attribute}_extendable", bool)
            stated = zip(keys_of(own), np.where(chosen, np.nan, fixed), strict=True)
            size = np.array([self.claim.sizes.get(*item) for item in stated])
            target = np.where(chosen, own.static(f"{attribute}_set"), fixed)
            least, most = (own.static(f"{attribute}_{end}") for end in ("min", "max"))
            within = np.where(np.isnan(target), (least <= size) & (size <= most), size == target)
            module = own.static(f"{attribute}_mod")
            count = np.divide(size, module, out=np.zeros(len(own)), where=chosen & (module > 0))
            within &= np.abs(count - count.round()) <= 1e-4
            demand(within, f"the size of a {kind} is outside its bounds or modules", own.names)
            self._given[kind][f"{attribute}_opt"] = size

    def _replay_machines(self, paths: StatedSet, injection: Array) -> None:
        """Set the machines' `output`, their rooms, and each port's machine, bus and gain."""
        claim, generators, links, count = (
            self.claim,
            self.generators,
            self.links,
            len(self.generators),
        )
        output, status = np.ones((2, len(injection), len(self.machines)))
        output[:, self.units], status[:, self.units] = claim.output, claim.status
        output[:, self.farms] = claim.supply[:, self.is_farm]
        gain = np.hstack([np.ones((len(output), count)), links.series("efficiency")])
        self._into, self._out_of = gain[:, self.chargers], gain[:, self.dischargers]
        demand(self._out_of > 0, "a battery cannot discharge", self.names[self.dischargers])
        output[:, self.chargers] = (-claim.power[:, self.batteries]).clip(0)
        output[:, self.dischargers] = claim.power[:, self.batteries].clip(0) / self._out_of
        self._given["Generator"] |= {"p": output[:, :count], "status": status[:, :count]}
        self._given["Link"] |= {"p0": output[:, count:], "status": status[:, count:]}
        self.day_output, self.output, self.status = output, output[self.rest], status

        # The most that a farm ever has stands in, so that its room ends at its least output.
        most = claim.supply.copy()
        highest = np.maximum(paths.sources.upper[-len(claim.centre) :], claim.centre)
        most[self.rest] = np.where(self.curtailable, highest, most[self.rest])
        farms = generators.names[self.farms]
        plain = ~generators.static("committable", bool) & ~generators.static(
            "p_nom_extendable", bool
        )
        plain &= np.isinf(generators.curve_range(np.ones(count))[1])
        demand(plain[self.farms], "a source has a status, a size or a cost curve", farms)
        available = dict(zip(farms, most[:, self.is_farm].T, strict=True))
        ports = [
            (np.arange(count), generators.buses(), gain[:, :count] * generators.static("sign"))
        ]
        if generators:
            check_generators(
                self.found, generators, available, set(farms[self.curtailable[self.is_farm]])
            )
            generators.inject(injection, output[:, :count])
        for port, power in check_links(self.found, links).items() if links else ():
            links.inject(injection, power, port)
            bus, attribute = links.buses(port), "efficiency" + port * (port != "1")
            own = -np.ones_like(power) if port == "0" else links.series(attribute)
            ports.append((count + np.flatnonzero(bus >= 0), bus[bus >= 0], own[:, bus >= 0]))
        self.port_machine, self.port_bus, gains = map(np.hstack, zip(*ports, strict=True))
        self.port_gain = gains[self.rest]
        ranges = self.room("generator range", generators), self.room("link range", links)
        self.range_room = np.concatenate(ranges, axis=2)
        self.ramp_room = self.room("ramp", generators, links)
        self.has_set_point = ~np.isnan(self._series("p_set", generators, links)).all(axis=0)

        taken = self.assets["Load"].series("p_set")
        taken[:, self._loads] = claim.supply[:, ~self.is_farm]
        self.assets["Load"].inject(injection, taken)

    def _replay_stores(self, injection: Array) -> None:
        """Set the stores' `level` and rooms, and the least and most level that a MWh is worth."""
        claim, (units, stores), at = self.claim, self.storage, self.batteries
        self.hours = self.n.snapshot_weightings["stores"].to_numpy(dtype=float)[:, None]
        own_power, count = claim.power.copy(), len(units)
        charge, discharge = self.day_output[:, self.chargers], self.day_output[:, self.dischargers]
        own_power[:, at] = discharge - charge * self._into
        self.cyclic = np.hstack([x.static(_STORAGE[x.component][1], bool) for x in self.storage])
        stated = np.hstack([x.static(f"{_STORAGE[x.component][0]}_initial") for x in self.storage])
        demand(self.cyclic | (claim.initial == stated), "a first level differs", self.store_names)
        self.level, self.level_set = np.zeros((2, *own_power.shape))
        self.is_pinned = np.zeros(len(self.stores), bool)
        for own, part, replay in (
            (units, slice(count), check_storage_units),
            (stores, slice(count, None), check_stores),
        ):
            if not own:
                continue
            level, cyclic, powers = _STORAGE[own.component]
            given = {"p": own_power[:, part], "spill": claim.spill[:, part]}
            given |= {f"{level}_initial": claim.initial[part], cyclic: np.zeros(len(own), bool)}
            self._given[own.component] |= given
            self.level[:, part] = replay(self.found, own, self.hours)[1]
            own.inject(injection, own_power[:, part])
            self.level_set[:, part] = own.series(f"{level}_set")
            self.is_pinned[part] = ~np.isnan([own.series(f"{x}_set") for x in powers]).all((0, 1))
        demand(claim.spill[:, count:] == 0, "a Store spills", stores.names)
        self.level, self.level_set = self.level[self.rest], self.level_set[self.rest]
        self.hours, self.power = self.hours[self.rest], claim.power[self.rest]
        self.retention = (1 - self._series("standing_loss", units, stores)[self.rest]) ** self.hours
        self.level_room = self.room("storage level", units, stores)
        self.power_room = self.room("storage power", units, stores)
        self.store_bus = np.append(units.buses(), stores.buses())
        gain, cost = np.ones((2, *own_power.shape))
        cost[:, :count] = 1 / units.series("efficiency_dispatch")
        # Where a store never charges, only the efficiency of its discharge applies.
        charges = (units.series("p_min_pu") < 0) | (own_power[:, :count] < -self.report.tolerance)
        gain[:, :count] = np.where(charges, units.series("efficiency_store"), cost[:, :count])
        gain[:, at], cost[:, at] = self._into, 1 / self._out_of
        self.gain, self.cost = gain[self.rest], cost[self.rest]
        ordinary = (self.gain > 0) & (self.gain <= self.cost) & (self.retention >= 0)
        ordinary &= np.append(units.static("sign"), stores.static("sign")) == 1
        demand(ordinary & (self.retention <= 1), "losses or sign are invalid", self.store_names)
        if len(at):
            self._join_batteries()

    def _join_batteries(self) -> None:
        """See each battery from the grid, once its Links prove free to carry any net power."""
        at, into, out = self.batteries, self.chargers, self.dischargers
        ends = [np.append([-1] * len(self.generators), self.links.buses(x)) for x in "01"]
        start, end = np.array(ends, dtype=int)
        free = (np.bincount(self.port_machine) == 2) & ~self.has_set_point
        free &= np.isinf(self.ramp_room).all((0, 1)) & (self.range_room[0] >= self.output).all(0)
        home = self.store_bus[at]
        joined = (end[into] == home) & (start[out] == home) & (start[into] == end[out])
        joined &= (np.bincount(self.port_bus)[home] == 2) & free[into] & free[out]
        joined &= np.isinf(self.power_room[:, :, at]).all((0, 1))
        demand(joined, "these are no plain batteries", self.store_names[at])
        most, power = self.range_room[1] + self.output, self.power[:, at]
        self.power_room[:, :, at] = most[:, into] + power, most[:, out] / self.cost[:, at] - power
        self.store_bus[at] = start[into]

    def _read_permissions(self, options: Mapping[str, Any]) -> None:
        """Set which machines and stores may respond, and which generators stand for shedding."""
        count = len(self.generators)
        certain, linked = self.units[self.units < count], self.units[self.units >= count]
        keys = [self.machines[x] for x in certain] + self.stores
        named, everyone = marked(options["units"], keys), options["units"] is None
        asked, self.sheds, self.responds = np.zeros((3, len(self.machines)), bool)
        asked[certain] = named[: len(certain)]
        self.responds[certain] = (asked | everyone)[certain] & (
            self.generators.static("sign")[certain] > 0
        )
        self.responds[linked] = marked(options["links"], self.machines[count:])[linked - count]
        self.store_responds = (named[len(certain) :] | everyone) & ~self.is_pinned
        # A window of a long run goes by the whole run's prices, and says so in its `meta`.
        settled = self.n.meta.get("pypsa_robust", {}).get("roles", {}).get("shedding")
        if settled is not None:
            self.sheds[:count] = np.isin(self.generators.names, settled)
        elif count and not options["load_shedding"]:
            by_name, by_price = penalties(self.generators, np.isin(np.arange(count), certain))
            self.sheds[:count] = by_name | by_price
        self.sheds &= ~asked & (not options["load_shedding"])
        self.responds &= ~self.sheds & ~self.has_set_point

    @staticmethod
    def _series(attribute: str, *groups: Assets) -> Array:
        return np.hstack([own.series(attribute) for own in groups])
