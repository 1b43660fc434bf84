"""Copy one window of a network, without touching the rest of its time series."""

import copy
import re
from typing import Any

import pandas as pd
import pypsa

from pypsa_robust.grid.components import NOMINAL
from pypsa_robust.grid.earlier_results import rows_of
from pypsa_robust.grid.write import drop_results
from pypsa_robust.window.selection import Selection

#: The size of each component. `assess` refuses a Process, but `n.optimize` takes it.
SIZES = NOMINAL | {"Process": "p_nom"}
_MORE_RESULTS = re.compile(r"loss|p\d+|mu_.*")


def of_scenario(table: pd.DataFrame, scenario: Any, axis: int) -> pd.DataFrame:
    """The rows or columns of one scenario, which may be none, without that level."""
    labels = table.axes[axis]
    if "scenario" not in labels.names:
        return table
    own = labels.get_level_values("scenario") == scenario
    return table.loc(axis=axis)[own].droplevel("scenario", axis=axis)


def cut(n: pypsa.Network, where: Selection) -> pypsa.Network:
    """A copy with the window's snapshots, and with neither scenarios nor periods."""

    def shortened(table: pd.DataFrame) -> pd.DataFrame:
        if len(table.columns) == 0:
            return pd.DataFrame(index=where.snapshots, columns=pd.Index([], name="name"))
        own = of_scenario(rows_of(n, table, where.rows), where.scenario, 1)
        return own.set_axis(where.snapshots).copy()

    # deepcopy takes whatever its memo holds for an object in place of copying that object.
    memo: dict[int, Any] = {id(n._snapshots_data): shortened(n._snapshots_data)}
    memo |= {id(vars(n).get(attr)): None for attr in ("_model", "_optimize_window")}
    for c in n.components.values():
        static = c.static.iloc[:0] if c.name == "SubNetwork" else c.static
        memo[id(c.static)] = of_scenario(static, where.scenario, 0).copy()
        memo[id(c.dynamic)] = type(c.dynamic)({k: shortened(v) for k, v in c.dynamic.items()})
        for curves in c.piecewise.values():
            memo[id(curves)] = of_scenario(curves, where.scenario, 1).copy()
    day = copy.deepcopy(n, memo)
    day._scenarios_data, day._risk_preference = day._scenarios_data.iloc[:0], None
    day._investment_periods_data, day._multi_invest = day._investment_periods_data.iloc[:0], 0
    return day


def clear_results(day: pypsa.Network) -> None:
    """Make a network unsolved, including the results that PyPSA's attribute lists leave out."""
    drop_results(day)
    day._objective_constant = None
    for component, attr in SIZES.items():
        c = day.c[component]
        c.static[f"{attr}_opt"] = 0.0
        for extra in filter(_MORE_RESULTS.fullmatch, list(c.dynamic)):
            c.dynamic[extra] = c.dynamic[extra].iloc[:, :0]
    day.c["GlobalConstraint"].static["mu"] = 0.0
