"""What a plan's constraints cost at the margin."""

from dataclasses import dataclass

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.files.archive import Archive
from pypsa_robust.grid.model import Grid


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """Duals of the day-ahead LP, at the chosen statuses. They include the objective's weights."""

    buses: Floats  # per MW of load, (slot, bus)
    zones: Floats  # per unit of each zone's signal
    limits: dict[str, Floats]  # per MW or MWh of each limit of the recheck, (slot, asset)

    def pack(self, archive: Archive) -> None:
        archive.header["prices"] = list(self.limits)
        archive.put("prices", self, "buses", "zones")
        archive.arrays |= {f"prices.limit{k}": x for k, x in enumerate(self.limits.values())}

    @classmethod
    def unpack(cls, archive: Archive) -> "ShadowPrices | None":
        if (names := archive.header.get("prices")) is None:
            return None
        limits = {name: archive.arrays[f"prices.limit{k}"] for k, name in enumerate(names)}
        buses, zones = archive.get("prices", "buses", "zones")
        return cls(buses, zones, limits)


def per_megawatt_hour(grid: Grid, duals: Floats) -> Floats:
    """Take the objective's weights out of (slot, bus) duals. A snapshot without weight has NaN."""
    return duals / np.where(grid.weights > 0, grid.weights, np.nan) + 0.0
