"""What the checker is given. Series are (snapshot, ...); power is in MW and energy in MWh."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pypsa_robust.checker._energy import Energy
from pypsa_robust.validate._tables import Array


class RefusedError(Exception):
    """The certificate does not prove that every path is served."""


class Stated(NamedTuple):
    """Limits (snapshot, quantity) as the user stated them. Steps have up and down in front."""

    lower: Array
    upper: Array
    max_step: Array
    max_error_step: Array


class StatedSet(NamedTuple):
    """The set over the snapshots to be certified, and over the one before if it has `previous`."""

    names: Sequence[str]
    sources: Stated
    totals: Stated
    signs: Array  # (source, total)
    forecast: Array  # that `max_error_step` counts from
    has_forecast: bool  # if not, an error may also count from the network's forecast
    previous: Array | None = None  # what was last observed
    network_forecast: Array | None = None  # if the network is a window that was given another
    energy: Energy | None = None  # of the sources and then the totals, in MW as observed
    spent: Array | float = 0.0  # of those limits before the snapshots to be certified, (2, 1, ...)


class Pair(NamedTuple):
    """A follower and a virtual store, per unit of share. Each (2, ...) is the low end first."""

    zone: int
    efficiency: float  # the least level for a MWh taken in; one given out costs 1 at most
    hours: Array  # (snapshot,)
    signal: Array  # (2, snapshot): the range of the signal that it is sized for
    steps: Array  # (2, snapshot): that signal's largest fall and rise
    speed: Array  # (2, snapshot): the follower's largest fall and rise
    envelope: Array  # (2, snapshot)
    power: Array  # (2, snapshot): the most that the store takes and gives
    band: Array  # (2, snapshot + 1): of the level, from before the first snapshot
    share: Array  # (store,)
    start: Array  # (store,): the level before the first snapshot
    first: Array  # (2, store): the follower's range in the first snapshot


class Certificate(NamedTuple):
    """A schedule for the whole day, and a policy for its last snapshots or for all.

    Before the policy's first snapshot, the schedule is the dispatch that took place.
    """

    units: Sequence[str]  # the certain Generators, then the Links that are in no battery
    stores: Sequence[str]  # the StorageUnits, then the Stores
    batteries: Mapping[int, tuple[str, str]]  # by store: its charging and discharging Links
    sizes: Mapping[tuple[str, str], float]  # by component and name

    status: Array  # (snapshot, unit)
    output: Array  # (snapshot, unit)
    supply: Array  # (snapshot, source)
    power: Array  # (snapshot, store): net discharge, for a battery on the grid's side
    spill: Array  # (snapshot, store)
    initial: Array  # (store,)
    phase_shift: Array  # (snapshot, transformer), in degrees
    reserve: Array  # (snapshot, unit and then store)

    zones: Sequence[str]
    zone_of: Array  # (source,)
    clips: Array  # (zone,): its farms hold back what exceeds `centre`
    pooled: Array  # (zone,): they do so together, and the set's totals limit the signal
    centre: Array  # (snapshot, source): the path that errors count from
    unit_shares: Array  # (snapshot, unit, class)
    store_shares: Array  # (snapshot, store, class): of stores that work alone
    curtailed: Array  # (snapshot, zone)
    pairs: Sequence[Pair]
