"""Fix which assets exist in the window, and how large they are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.write import assign
from pypsa_robust.quiet import quiet
from pypsa_robust.window.solution import NOISE

#: The size of each component. `assess` refuses a Process, but `n.optimize` takes it.
SIZES = NOMINAL | {"Process": "p_nom"}


def retire_assets(day: pypsa.Network, period: Any) -> Iterator[str]:
    """Deactivate the assets that are not yet built in an investment period, or are gone."""
    absent: list[str] = []
    for component in SIZES if period is not None else ():
        table = Table(day, component, day.snapshots)
        built = table.number("build_year")
        names = table.names[(built > period) | (built + table.number("lifetime") <= period)]
        assign(day, component, names, active=False)
        absent.extend(names)
    if absent:
        yield f"Assets that do not exist in {period} are inactive: {listing(absent, 3)}."


def fix_sizes(day: pypsa.Network, unbuilt: dict[str, list[str]]) -> Iterator[str]:
    """Give every extendable asset its solved size, and add those of size 0 to `unbuilt`."""
    tables = [Table(day, c, day.snapshots, day.c[c].extendables) for c in SIZES]
    sizes = [_chosen_size(table) for table in tables]
    unknown = [
        f"{table.component} {listing(table.names[np.isnan(size)], 3)}"
        for table, size in zip(tables, sizes, strict=True)
        if np.isnan(size).any()
    ]
    if unknown:
        raise ValueError(
            f"The network has no solved size for the extendable {'; '.join(unknown)}. Solve it "
            "with n.optimize(), or fix the sizes: give p_nom, e_nom or s_nom, and set "
            "p_nom_extendable, e_nom_extendable or s_nom_extendable to False."
        )
    for table, size in zip(tables, sizes, strict=True):
        attr = SIZES[table.component]
        if len(names := table.names[size == 0]):
            unbuilt[table.component] = [*unbuilt.get(table.component, ()), *names]
        if table.component == "Transformer" and len(table):
            size = _keep_impedances(table, size)
        fixed = {attr: size, f"{attr}_extendable": False, f"{attr}_set": np.nan}
        assign(day, table.component, table.names, **fixed)
        _drop_modules(Table(day, table.component, day.snapshots))
    if count := sum(int(table.flag("active").sum()) for table in tables):
        branches = any(len(t) for t in tables if t.component in ("Line", "Transformer"))
        kept = ", and branches keep the impedances that it used" if branches else ""
        yield f"Extendable assets ({count:,}) are fixed at the sizes of the solution{kept}."


def _chosen_size(table: Table) -> Floats:
    """The solved or prescribed size of extendable assets, or NaN where there is neither."""
    attr = SIZES[table.component]
    chosen, given = table.number(f"{attr}_opt", True), table.number(f"{attr}_set", True)
    if not (table.n.is_solved or (chosen > 0).any()):
        chosen = given
    module = table.number(f"{attr}_mod")
    whole = np.round(chosen / np.where(module > 0, module, np.inf)) * module
    chosen = np.where(module > 0, whole, np.where(chosen < NOISE, 0.0, chosen))
    return np.where(table.flag("active"), chosen, table.number(attr))


def _keep_impedances(transformers: Table, size: Floats) -> Floats:
    """Restate per-unit impedances on the new rating, and return the ``s_nom`` to write.

    A type would overwrite both, so it goes. A transformer that was not built keeps its
    ``s_nom``, without which it has no impedance, and may carry nothing.
    """
    day, names = transformers.n, transformers.names
    with quiet():
        day.calculate_dependent_values()
    old = day.c["Transformer"].static.loc[names]
    base = old["s_nom"].to_numpy(float)
    ratio = np.divide(size, base, out=np.ones(len(names)), where=(size > 0) & (base > 0))
    scaled = {a: old[a] * ratio for a in "xr"} | {a: old[a] / ratio for a in "gb"}
    assign(day, "Transformer", names, type="", **scaled)
    assign(day, "Transformer", names[size == 0], s_max_pu=0.0)
    return np.where(size > 0, size, base)


def _drop_modules(table: Table) -> None:
    """A fixed size needs no modules, unless there are several that are committed one by one."""
    attr = SIZES[table.component]
    idle = np.ones(len(table), bool)
    if "committable" in table.static:
        idle = ~table.flag("committable") | (table.number(attr) <= table.number(f"{attr}_mod"))
    idle &= table.number(f"{attr}_mod") > 0
    assign(table.n, table.component, table.names[idle], **{f"{attr}_mod": 0.0})
