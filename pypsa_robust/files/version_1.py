"""Read the network of a version 1 file, which is PyPSA's export, and mend what that dropped.

The plan is rechecked against the mended network, so a wrong guess here certifies nothing.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.files.archive import Archive
from pypsa_robust.files.pypsa_file import read_network
from pypsa_robust.grid.compare import input_attributes
from pypsa_robust.quiet import quiet

#: What a branch takes from its type.
_FROM_TYPE = {
    "Line": ["r", "x", "b"],
    "Transformer": ["r", "x", "g", "b", "phase_shift", "s_nom", "tap_side", "tap_ratio"],
}


def unpack_exported_network(archive: Archive, original: pypsa.Network | None) -> pypsa.Network:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "network.nc").write_bytes(archive.arrays["network"].tobytes())
        n = read_network(file)
    _detach_edited_types(n)
    if original is not None and n.snapshots.isin(original.snapshots).all():
        _restore_default_series(n, original)
    return n


def _detach_edited_types(n: pypsa.Network) -> None:
    """Keep a branch's saved impedance where its type, as read back, would give another."""
    saved = {name: n.c[name].static[attrs].copy() for name, attrs in _FROM_TYPE.items()}
    with quiet():
        n.calculate_dependent_values()
    for name, before in saved.items():
        static = n.c[name].static
        after = static[before.columns].to_numpy(float)
        same = np.isclose(before.to_numpy(float), after, rtol=1e-9, atol=0, equal_nan=True)
        static.loc[~same.all(axis=1), "type"] = ""
        static[before.columns] = before


def _restore_default_series(n: pypsa.Network, original: pypsa.Network) -> None:
    """Copy the series that the export would have dropped, and no others."""
    for part in n.components.values():
        theirs = original.c[part.name].dynamic
        for attr in input_attributes(part):
            if attr not in part.dynamic or attr not in theirs or theirs[attr].empty:
                continue
            absent = part.static.index.difference(part.dynamic[attr].columns)
            table = theirs[attr].loc[:, theirs[attr].columns.isin(absent)].reindex(n.snapshots)
            default = part.defaults["default"].get(attr)
            dropped = table.loc[:, (table.isna() if pd.isna(default) else table == default).all()]
            if not dropped.empty:
                both = pd.concat([part.dynamic[attr], dropped], axis=1)
                part.dynamic[attr] = both.rename_axis(columns="name")


def upgrade_arrays(archive: Archive) -> None:
    """Version 1 kept the Links apart from the generators, and gave them no shares."""
    arrays = archive.arrays
    links = arrays["schedule.transfer"].shape[1]

    def with_links(values: np.ndarray, axis: int) -> np.ndarray:
        return np.pad(values, [(0, links * (k == axis)) for k in range(values.ndim)])

    for prefix in {"schedule", "day.schedule"} & {key.rpartition(".")[0] for key in arrays}:
        for own, of_links in (("output", "transfer"), ("status", "link_status")):
            arrays[f"{prefix}.{own}"] = np.hstack(archive.get(prefix, own, of_links))
    for prefix in {"policy", "course"} & archive.header.keys():
        arrays[f"{prefix}.unit"] = with_links(arrays[f"{prefix}.generator"], 1)
    if "day" in archive.header:
        arrays["day.prices"] = np.full(arrays["day.imbalance"].shape, np.nan)
        arrays["day.reserved_output"] = with_links(arrays["day.reserved_output"], 2)
