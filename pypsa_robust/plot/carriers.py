"""The name and the colour under which each asset is drawn."""

import re
from collections.abc import Iterable
from itertools import cycle

import numpy as np
import pandas as pd
import pypsa
from matplotlib import colormaps
from matplotlib.colors import is_color_like, to_hex

from pypsa_robust.grid.model import Grid

OTHER, LOSSES, UNSERVED, SURPLUS = "other", "losses in Links", "unserved", "surplus"
_MOST_GROUPS = 18
_OWN_COLOURS = {OTHER: "#bbbbbb", LOSSES: "#8a1caf", UNSERVED: "#e4002b", SURPLUS: "#ff69b4"}
_USUAL_COLOURS = {
    "offshore|offwind": "#74c6f2",
    "wind": "#3b78cf",
    "solar|pv|sun": "#f9d002",
    "hydrogen|h2": "#bf13a0",
    "hydro|water": "#298c81",
    "nuclear": "#ff8c00",
    "lignite|brown": "#826837",
    "coal": "#707070",
    "gas|ccgt": "#c8693a",
    "batter": "#ace37f",
    "bio": "#baa741",
}
_PALETTE = [
    *("#d9a05b", "#8c7b75", "#b5656b", "#9c89b8", "#8fb174", "#e8c9a0"),
    *(to_hex(colormaps["tab20b"](i)) for i in (13, 5, 17, 9, 1, 15, 7, 19, 11, 3, 12, 4)),
]


class Carriers:
    """The group of each unit, source and store: its carrier's nice name, or else its own name."""

    def __init__(self, n: pypsa.Network, grid: Grid) -> None:
        self._network = n
        self._given: dict[str, str] = {}
        units, sources, stores = grid.units, grid.sources, grid.stores
        self.units = self._groups(np.where(units.is_link, "Link", "Generator"), units.names)
        self.sources = self._groups(np.where(sources.sign > 0, "Generator", "Load"), sources.names)
        self.stores = self._groups(np.where(stores.is_unit, "StorageUnit", "Store"), stores.names)
        self.colours, spare = _OWN_COLOURS | self._given, cycle(_PALETTE)
        for group in dict.fromkeys([*self.units, *self.sources, *self.stores]):
            if group not in self.colours:
                usual = [c for word, c in _USUAL_COLOURS.items() if re.search(word, group.lower())]
                free = usual and usual[0] not in self.colours.values()
                self.colours[group] = usual[0] if free else next(spare)

    def _groups(self, components: Iterable[str], names: pd.Index) -> pd.Index:
        styles = self._network.c["Carrier"].static[["nice_name", "color"]].fillna("")
        known, groups = styles.to_dict("index"), []
        for component, name in zip(components, names, strict=True):
            carrier = self._network.c[component].static.at[name, "carrier"]
            if pd.isna(carrier) or carrier in ("", "AC"):  # PyPSA fills in the bus's carrier
                groups.append(str(name))
                continue
            style = known.get(carrier, {})
            groups.append(str(style.get("nice_name") or carrier))
            if is_color_like(colour := style.get("color", "")):
                self._given.setdefault(groups[-1], to_hex(colour))
        return pd.Index(groups, dtype=object)


def fewer(groups: pd.Index, sizes: np.ndarray) -> pd.Index:
    """Rename the smallest groups to `OTHER`, if there are more than a legend can hold."""
    totals = pd.Series(sizes, groups).groupby(level=0).sum()
    if (totals > 1e-6).sum() <= _MOST_GROUPS:
        return groups
    kept = [*totals.nlargest(_MOST_GROUPS - 1).index, UNSERVED, SURPLUS]
    return groups.where(groups.isin(kept), OTHER)
