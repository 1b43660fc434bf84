"""Put the parts of a plan into an `Archive`, and take them out again."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.model import Grid
from pypsa_robust.pair import Pair, Signal
from pypsa_robust.plan.archive import Archive
from pypsa_robust.plan.policy import Policy
from pypsa_robust.plan.settings import Settings
from pypsa_robust.plan.zones import Paths, build_zones
from pypsa_robust.quiet import quiet
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.limits import Limits
from pypsa_robust.uncertainty.tables import label

_LIMITS = ("lower", "upper", "steps", "error_steps")
_SHARES = ("pair_zone", "generator", "store", "store_alone", "curtailed", "first", "start")
_PAIR = ("rise", "fall", "floor", "ceiling", "discharge", "charge", "hours", "efficiency_store")


def pack_network(archive: Archive, network: pypsa.Network) -> None:
    """Keep PyPSA's own netCDF file, byte for byte."""
    with tempfile.TemporaryDirectory() as folder, quiet():
        network.export_to_netcdf(file := Path(folder) / "network.nc")
        archive.arrays["network"] = np.frombuffer(file.read_bytes(), np.uint8)


def unpack_network(archive: Archive) -> pypsa.Network:
    with tempfile.TemporaryDirectory() as folder, quiet(FutureWarning):
        (file := Path(folder) / "network.nc").write_bytes(archive.arrays["network"].tobytes())
        return pypsa.Network(file)


def pack_settings(archive: Archive, settings: Settings) -> None:
    """Keep all but the given commitment, which the schedule holds."""

    def names(given: Any) -> Any:
        if given is None or isinstance(given, int | np.bool_ | np.integer):
            return given.item() if isinstance(given, np.generic) else given
        if isinstance(given, Mapping):
            return {str(key): names(value) for key, value in given.items()}
        return [label(name) for name in ([given] if isinstance(given, str) else given)]

    plain = ("curtailment", "zones", "units", "load_shedding", "commitment_block", "share_block")
    archive.header["settings"] = {key: names(getattr(settings, key)) for key in plain} | {
        "policy": settings.policy,
        "final_level": {label(k): float(v) for k, v in settings.grid.final_level.items()},
        "speeds": None if settings.speeds is None else [float(x) for x in settings.speeds],
    }


def pack_set(archive: Archive, prefix: str, uncertainty: UncertaintySet) -> None:
    archive.header[prefix] = {
        "sources": list(uncertainty.sources),
        "totals": list(uncertainty._sums.names),
        "has_forecast": uncertainty._has_forecast,
    }
    archive.put(f"{prefix}.sources", uncertainty._own, *_LIMITS)
    archive.put(f"{prefix}.totals", uncertainty._sums, *_LIMITS)
    archive.arrays |= {
        f"{prefix}.signs": uncertainty._signs,
        f"{prefix}.forecast": uncertainty._forecast,
    }


def unpack_set(archive: Archive, prefix: str, snapshots: pd.Index) -> UncertaintySet:
    header, uncertainty = archive.header[prefix], object.__new__(UncertaintySet)
    uncertainty._own, uncertainty._sums = (
        Limits(pd.Index(header[part]), *archive.get(f"{prefix}.{part}", *_LIMITS))
        for part in ("sources", "totals")
    )
    uncertainty._signs, uncertainty._forecast = archive.get(prefix, "signs", "forecast")
    uncertainty._snapshots, uncertainty._has_forecast = snapshots, header["has_forecast"]
    return uncertainty


def pack_policy(archive: Archive, prefix: str, policy: Policy) -> None:
    zones = policy.zones
    archive.header[prefix] = {"zones": list(zones.names)}
    archive.put(prefix, policy, *_SHARES)
    archive.put(prefix, zones, "of_source")
    archive.put(prefix, zones.paths, "signs")
    archive.put(f"{prefix}.sources", zones.paths.sources)
    archive.put(f"{prefix}.totals", zones.paths.totals)
    for number, pair in enumerate(policy.pairs):
        archive.put(f"{prefix}.pair{number}", pair, *_PAIR)
        archive.put(f"{prefix}.pair{number}.signal", pair.signal)


def unpack_policy(archive: Archive, prefix: str, grid: Grid, settings: Settings) -> Policy:
    of_source, signs = archive.get(prefix, "of_source", "signs")
    sources, totals = (archive.record(f"{prefix}.{part}", Signal) for part in ("sources", "totals"))
    names = pd.Index(archive.header[prefix]["zones"], dtype=object)
    zones = build_zones(grid, Paths(sources, totals, signs), names, of_source, settings.clips)
    shares, pairs = archive.get(prefix, *_SHARES), []
    for number in range(len(shares[0])):
        rise, fall, floor, ceiling, discharge, charge, hours, gain = archive.get(
            f"{prefix}.pair{number}", *_PAIR
        )
        signal = archive.record(f"{prefix}.pair{number}.signal", Signal)
        pairs.append(
            Pair(
                signal,
                (rise, fall),
                (floor, ceiling),
                (discharge, charge),
                efficiency_store=float(gain),
                hours=hours,
            )
        )
    return Policy(zones, tuple(pairs), *shares)
