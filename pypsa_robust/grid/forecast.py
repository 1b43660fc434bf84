"""The sources' forecast, which is part of the network's own data."""

from collections.abc import Collection, Iterator
from itertools import compress

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.grid.checks import check_model_kind
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.names import resolve
from pypsa_robust.grid.write import put
from pypsa_robust.uncertainty.inputs import label

#: Per unit. A ``p_min_pu`` that equals ``p_max_pu`` is read as no floor at all.
_OVER_FLOOR = 2e-9


def _parts(n: pypsa.Network, labels: Collection[str]) -> Iterator[tuple[Table, str, Floats, Bools]]:
    """The generators and then the loads among some sources: attribute, its MW, and columns."""
    among = {c: Table(n, c, n.snapshots).names for c in ("Generator", "Load")}
    found = [resolve(name, among, "sources") for name in labels]
    for component, attr in (("Generator", "p_max_pu"), ("Load", "p_set")):
        own = np.array([kind == component for kind, _ in found], bool)
        table = Table(
            n, component, n.snapshots, [name for kind, name in found if kind == component]
        )
        yield (table, attr, table.size() if component == "Generator" else np.ones(len(table)), own)


def forecast_of(n: pypsa.Network, sources: str | Collection[str]) -> pd.DataFrame:
    """The network's forecast in MW: ``p_max_pu * p_nom`` of a Generator, ``p_set`` of a Load.

    In a solved network, an extendable Generator has its ``p_nom_opt``.
    """
    check_model_kind(n)
    labels = [label(name) for name in ([sources] if isinstance(sources, str) else sources)]
    values = np.zeros((len(n.snapshots), len(labels)))
    for table, attr, size, own in _parts(n, labels):
        values[:, own] = product(table.series(attr), size)
    return pd.DataFrame(values, n.snapshots, labels)


def set_forecast(n: pypsa.Network, megawatts: pd.DataFrame) -> None:
    """Put MW for every snapshot in place of some sources' forecast."""
    for table, attr, size, own in _parts(n, megawatts.columns):
        values = megawatts.to_numpy()[:, own] / np.where(size > 0, size, np.inf)
        if table.component == "Generator":  # a source that was pinned to its forecast stays so
            least = table.series("p_min_pu")
            pinned = (least > 0) & (least >= table.series(attr))
            changed = pinned.any(axis=0) | (least > values).any(axis=0)
            least = np.where(pinned, values, np.minimum(least, values))
            values = np.where(~pinned & (least > 0), values.clip(least + _OVER_FLOOR), values)
            put(n, "Generator", "p_min_pu", table.names[changed], least[:, changed])
        put(n, table.component, attr, table.names, values)


def capacities_of(n: pypsa.Network, sources: Collection[str]) -> dict[str, float]:
    """The most MW of each source that is a Generator."""
    table, attr, size, own = next(_parts(n, sources))
    most = size * np.maximum(table.series(attr).max(axis=0), 1)
    return dict(zip(compress(sources, own), map(float, most), strict=True))
