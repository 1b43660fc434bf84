"""Put the parts of a plan into an `Archive`, and take them out again."""

from dataclasses import fields

import numpy as np
import pandas as pd

from pypsa_robust.errors import listing
from pypsa_robust.files.archive import Archive
from pypsa_robust.files.encoding import decode
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import Schedule
from pypsa_robust.options import Options
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.zones import Paths, build_zones
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.energy import Allowance
from pypsa_robust.uncertainty.stated_bounds import Limits

_LIMITS = ("lower", "upper", "steps", "error_steps")
_SHARES = ("pair_zone", "unit", "store", "store_alone", "curtailed", "first", "start")
_PAIR = ("rise", "fall", "floor", "ceiling", "discharge", "charge", "hours", "efficiency_store")


def pack_options(archive: Archive, options: Options) -> None:
    """Keep every option, so that one added to `Options` needs no mention here."""
    archive.header["settings"] = {
        own.name: archive.encode(getattr(options, own.name), f"The option {own.name}")
        for own in fields(options)
        if own.init
    }


def unpack_options(archive: Archive) -> Options:
    """An option that is newer than the file takes the value that the file's plan was made for."""
    stored = archive.header["settings"]
    if unknown := sorted(stored.keys() - {own.name for own in fields(Options)}):
        raise ValueError(
            f"The plan was saved with the option {listing(unknown)}, which this release does not "
            "have. Upgrade pypsa-robust."
        )
    if archive.version > 1:
        stored = {name: decode(value, archive.arrays) for name, value in stored.items()}
    return Options(**{"circuit_outages": False} | stored)


def pack_set(archive: Archive, prefix: str, uncertainty: UncertaintySet) -> None:
    archive.header[prefix] = {
        "sources": list(uncertainty.sources),
        "totals": list(uncertainty._sums.names),
        "has_forecast": uncertainty._has_forecast,
    }
    archive.put(f"{prefix}.sources", uncertainty._own, *_LIMITS)
    archive.put(f"{prefix}.totals", uncertainty._sums, *_LIMITS)
    archive.arrays[f"{prefix}.signs"] = uncertainty._signs
    archive.arrays[f"{prefix}.forecast"] = uncertainty._forecast
    _pack_energy(archive, prefix, uncertainty._energy)


def unpack_set(archive: Archive, prefix: str, snapshots: pd.Index) -> UncertaintySet:
    header, uncertainty = archive.header[prefix], object.__new__(UncertaintySet)
    uncertainty._own, uncertainty._sums = (
        Limits(pd.Index(header[part]), *archive.get(f"{prefix}.{part}", *_LIMITS))
        for part in ("sources", "totals")
    )
    uncertainty._signs, uncertainty._forecast = archive.get(prefix, "signs", "forecast")
    uncertainty._snapshots, uncertainty._has_forecast = snapshots, header["has_forecast"]
    uncertainty._energy = _unpack_energy(archive, prefix)
    return uncertainty


def _pack_energy(archive: Archive, prefix: str, energy: Allowance | None) -> None:
    if energy is not None:
        archive.put(f"{prefix}.energy", energy)


def _unpack_energy(archive: Archive, prefix: str) -> Allowance | None:
    has_limits = f"{prefix}.energy.limit" in archive.arrays
    return archive.record(f"{prefix}.energy", Allowance) if has_limits else None


def pack_policy(archive: Archive, prefix: str, policy: Policy) -> None:
    zones = policy.zones
    archive.header[prefix] = {"zones": list(zones.names)}
    archive.put(prefix, policy, *_SHARES)
    archive.put(prefix, zones, "of_source")
    archive.put(prefix, zones.paths, "signs")
    archive.put(f"{prefix}.sources", zones.paths.sources)
    archive.put(f"{prefix}.totals", zones.paths.totals)
    _pack_energy(archive, prefix, zones.paths.energy)
    for number, pair in enumerate(policy.pairs):
        archive.put(f"{prefix}.pair{number}", pair, *_PAIR)
        archive.put(f"{prefix}.pair{number}.signal", pair.signal)


def unpack_policy(archive: Archive, prefix: str, grid: Grid, options: Options) -> Policy:
    of_source, signs = archive.get(prefix, "of_source", "signs")
    sources, totals = (archive.record(f"{prefix}.{part}", Signal) for part in ("sources", "totals"))
    names = pd.Index(archive.header[prefix]["zones"], dtype=object)
    paths = Paths(sources, totals, signs, _unpack_energy(archive, prefix))
    zones = build_zones(grid, paths, names, of_source, options)
    shares, pairs = archive.get(prefix, *_SHARES), []
    for number in range(len(shares[0])):
        signal = archive.record(f"{prefix}.pair{number}.signal", Signal)
        *limits, hours, gain = archive.get(f"{prefix}.pair{number}", *_PAIR)
        speed, energy, power = zip(limits[::2], limits[1::2], strict=True)
        pairs.append(Pair(signal, speed, energy, power, efficiency_store=float(gain), hours=hours))
    return Policy(zones, tuple(pairs), *shares)


def unpack_schedule(archive: Archive, prefix: str) -> Schedule:
    """A file without a reserve holds none."""
    output, power = archive.get(prefix, "output", "power")
    archive.arrays.setdefault(f"{prefix}.reserve", np.zeros_like(np.hstack([output, power])))
    return archive.record(prefix, Schedule)
