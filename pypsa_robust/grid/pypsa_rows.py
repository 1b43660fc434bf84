"""The names of PyPSA's own constraints for each kind of limit, and the assets that have them."""

import numpy as np
import pandas as pd

from pypsa_robust.grid.model import Grid


def limit_rows(grid: Grid, *kinds: str) -> list[tuple[str, pd.Index]]:
    """Each constraint with the assets whose rows the robust ones can stand in for.

    The limits of extendable assets are left out, since they tie the size to the dispatch.
    """
    units, stores, branches = grid.units, grid.stores, grid.branches
    fixed, rows = ~grid.capacities.extendable, []
    for component, own in units.by_component(~units.held_links):
        steady = own & ~units.committable & fixed[units.capacity]
        for kind, side in (("headroom", "upper"), ("footroom", "lower")):
            rows.append((kind, f"{component}-fix-p-{side}", units.names[steady]))
            rows.append(
                (
                    "status " + kind,
                    f"{component}-com-p-{side}",
                    units.names[own & units.committable],
                )
            )
        ramped = units.names[own & units.has_ramp.any(axis=0)]
        rows += [("ramp", f"{component}-p-ramp_limit_{way}", ramped) for way in ("up", "down")]
    sized, battery = fixed[stores.energy_capacity], np.asarray(stores.charger != "")
    for side in ("lower", "upper"):
        rows += [
            ("storage energy", f"Store-fix-e-{side}", stores.names[sized & ~stores.is_unit]),
            (
                "storage energy",
                f"StorageUnit-fix-state_of_charge-{side}",
                stores.names[sized & stores.is_unit],
            ),
        ]
        for component, own in (("Line", branches.is_line), ("Transformer", ~branches.is_line)):
            rows.append(
                (
                    "line",
                    f"{component}-fix-s-{side}",
                    branches.names[own & fixed[branches.capacity]],
                )
            )
    for attr in ("p_dispatch", "p_store"):
        names = stores.names[sized & stores.is_unit]
        rows.append(("storage power", f"StorageUnit-fix-{attr}-upper", names))
    for links, size in (
        (stores.discharger, stores.discharge_capacity),
        (stores.charger, stores.charge_capacity),
    ):
        rows.append(("link capacity", "Link-fix-p-upper", links[battery & fixed[size]]))
    for form, own in (("fix", ~units.committable), ("com", units.committable)):
        names = units.names[own & units.is_link & fixed[units.capacity]]
        rows += [("link capacity", f"Link-{form}-p-{side}", names) for side in ("lower", "upper")]
    return [(row, names) for kind, row, names in rows if kind in kinds and len(names)]
