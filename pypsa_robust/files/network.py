"""Put a network into an `Archive` table by table, and take it out again.

PyPSA's own export is not used, because it reads back as another network: see `pypsa_file`.
"""

from functools import partial

import pandas as pd
import pypsa

from pypsa_robust.files.archive import Archive
from pypsa_robust.files.encoding import decode
from pypsa_robust.quiet import quiet


def pack_network(archive: Archive, n: pypsa.Network) -> None:
    """Keep every table that has content. Sub-networks are left out, as each solve finds them."""
    components = {}
    for name in sorted(n.all_components - {"SubNetwork"}):
        if (static := n.c[name].static).empty:
            continue
        if name == "Shape":
            static = pd.DataFrame(static).assign(geometry=static["geometry"].to_wkb(hex=True))
        components[name] = {"static": archive.encode(static, f"The {name} table")} | {
            kind: {
                attr: archive.encode(table, f"The {name} table {attr!r}")
                for attr, table in getattr(n.c[name], kind).items()
                if not table.empty
            }
            for kind in ("dynamic", "piecewise")
        }
    scalars = {
        key: value
        for key, value in vars(n).items()
        if pd.api.types.is_scalar(value) and value is not None and key != "_pypsa_version"
    }
    archive.header["network"] = {
        "scalars": archive.encode(scalars, "An attribute of the network"),
        "meta": archive.encode(n.meta, "n.meta"),
        "crs": n.crs.to_wkt(),
        "weightings": archive.encode(n.snapshot_weightings, "n.snapshot_weightings"),
        "components": components,
    }


def unpack_network(archive: Archive) -> pypsa.Network:
    stored, read = archive.header["network"], partial(decode, arrays=archive.arrays)
    with quiet(FutureWarning):
        n = pypsa.Network(ignore_standard_types=True)
        vars(n).update(read(stored["scalars"]))
        n.meta, weightings = read(stored["meta"]), read(stored["weightings"])
        n._crs = type(n.crs).from_wkt(stored["crs"])
        n.set_snapshots(weightings.index)
        n.snapshot_weightings = weightings
        for name, tables in stored["components"].items():
            part, static = n.c[name], read(tables["static"])
            for attr in part.static.columns.difference(static.columns):  # from a later PyPSA
                static[attr] = part.defaults["default"].get(attr)
            if name == "Shape":
                shapes = type(part.static["geometry"]).from_wkb(static["geometry"])
                static = type(part.static)(static.assign(geometry=shapes), crs=n.crs)
            part.static = static
            for kind in ("dynamic", "piecewise"):
                getattr(part, kind).update({k: read(table) for k, table in tables[kind].items()})
    return n
