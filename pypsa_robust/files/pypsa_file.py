"""Write and read PyPSA's own netCDF files, making up for what its export drops.

It drops a series that equals its attribute's default, so that the static value takes over,
and it drops edits to the standard line and transformer types.
"""

import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_robust.files.archive import PathLike, replacing
from pypsa_robust.grid.compare import input_difference
from pypsa_robust.grid.components import copy_network
from pypsa_robust.quiet import quiet

#: PyPSA's and pandas' options belong to the whole process.
_options_lock = threading.Lock()


def read_network(path: Path) -> pypsa.Network:
    """Read a file or a CSV folder, without PyPSA's look-up of its latest release online."""
    offline = pypsa.option_context("general.allow_network_requests", False)
    with quiet(FutureWarning), _options_lock, offline:
        return pypsa.Network(path)


def export_network(n: pypsa.Network, path: PathLike) -> None:
    """Write a file that `pypsa.Network` reads back with the same inputs. The write is atomic.

    An edited standard type is written under a new name, such as ``"… (edited)"``.
    """
    with replacing(path) as draft, quiet(FutureWarning):
        n = copy_network(n)
        for component in ("Line", "Transformer"):
            _rename_edited_types(n, component)
        dataset = _with_every_series(n.export_to_netcdf(), n)
        with _options_lock, pd.option_context("future.infer_string", False):
            dataset.to_netcdf(draft, engine="netcdf4")
        if found := input_difference(n, read_network(draft)):
            raise ValueError(
                f"Cannot write {path}: PyPSA would read it back with another {found}. Give that "
                "a plain number or text, since PyPSA reads NaN as the attribute's default."
            )


def _rename_edited_types(n: pypsa.Network, component: str) -> None:
    types, branches = n.c[f"{component}Type"], n.c[component].static
    own, standard = types.static, pypsa.Network().c[types.name].static
    shared = own.index.intersection(standard.index)
    columns = own.columns.intersection(standard.columns)
    mine, theirs = own.loc[shared, columns], standard.loc[shared, columns]
    edited = shared[((mine != theirs) & (mine.notna() | theirs.notna())).any(axis=1)]
    names = {}
    for name in edited:
        names[name] = f"{name} (edited)"
        while names[name] in own.index:
            names[name] += "+"
    added = own.drop(shared.difference(edited)).rename(index=names)
    types.static = pd.concat([standard, added]) if len(added) else standard
    branches["type"] = branches["type"].replace(names)


def _with_every_series(dataset: xr.Dataset, n: pypsa.Network) -> xr.Dataset:
    for part in n.components.values():
        for attr, table in part.dynamic.items():
            if table.empty:
                continue
            key = f"{part.list_name}_t_{attr}"
            dataset = dataset.drop_vars([key, f"{key}_i"], errors="ignore")
            dataset[key] = xr.DataArray(
                table.reindex(n.snapshots).to_numpy(),
                {f"{key}_i": np.array(table.columns, str)},
                ("snapshots", f"{key}_i"),
            )
            dataset[key].encoding["zlib"] = dataset[key].dtype.kind == "f"
    return dataset
