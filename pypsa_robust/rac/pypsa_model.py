"""PyPSA's model as the start of a search: for a user's constraints, or rules that ours lacks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.components import Table, copy_network
from pypsa_robust.grid.cost_curves import simplify_curves
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.schedule import model_lookup
from pypsa_robust.grid.write import assign
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.quiet import quiet
from pypsa_robust.rac.forecast_dispatch import (
    ForecastDispatch,
    forecast_dispatch_of,
    free_curtailable,
)

Hook = Callable[[pypsa.Network, Any], None]


class PypsaModel:
    """With `is_built`, the network's model is read. Otherwise a copy's is built on first use."""

    def __init__(
        self, n: pypsa.Network, grid: Grid, extra: Hook | None = None, is_built: bool = False
    ) -> None:
        self._n, self._grid, self._extra, self._is_built = n, grid, extra, is_built

    @property
    def minimises_cost(self) -> bool:
        """Whether the objective is known to be PyPSA's own."""
        return self._built[1]

    @cached_property
    def _built(self) -> tuple[pypsa.Network, bool]:
        if self._is_built:
            return self._n, False
        n = copy_network(self._n)
        generators = Table(n, "Generator", n.snapshots)
        if not generators.series("marginal_cost").any():  # PyPSA builds no model without a cost
            assign(n, "Generator", generators.names, marginal_cost=1e-9)
        with quiet():
            n.optimize.create_model(consistency_check=False, include_objective_constant=False)
            simplify_curves(n)
            objective = n.model.objective.expression.data.copy(deep=True)
            if self._extra is not None:
                self._extra(n, n.snapshots)
        free_curtailable(n, self._grid)
        return n, objective.equals(n.model.objective.expression.data)

    def load(self, program: HighsProgram, slopes: Floats) -> ForecastDispatch:
        n, grid = self._built[0], self._grid
        program.load(n.model)

        def release(*kinds: str) -> None:
            for kind, row, names in _limit_rows(n, grid):
                if kind in kinds and (names is None or len(names)):
                    program.release(row, names)

        dispatch = forecast_dispatch_of(grid, model_lookup(n, len(grid), program.columns), slopes)
        return replace(dispatch, release=release)


def _limit_rows(n: pypsa.Network, grid: Grid) -> Iterator[tuple[str, str, pd.Index | None]]:
    """Each kind of limit, PyPSA's constraint for it, and the assets for which it can be lifted.

    The limits of extendable assets are left out, since they tie the size to the dispatch.
    """
    units, stores, branches, budgets = grid.units, grid.stores, grid.branches, grid.budgets
    fixed, plain, battery = ~grid.capacities.extendable, ~stores.is_unit, stores.charger != ""
    sized, rated = fixed[stores.energy_capacity], fixed[branches.capacity]
    for side, kind, way in (("upper", "headroom", "up"), ("lower", "footroom", "down")):
        for form, chosen in (("fix", ~units.committable), ("com", units.committable)):
            own = chosen & fixed[units.capacity]
            yield "link capacity", f"Link-{form}-p-{side}", units.names[own & units.is_link]
            for component, free in units.by_component(own & ~units.held_links):
                yield kind, f"{component}-{form}-p-{side}", units.names[free]
        for component, own in units.by_component(~units.held_links & units.has_ramp.any(axis=0)):
            yield "ramp", f"{component}-p-ramp_limit_{way}", units.names[own]
        for row, own in (("Store-fix-e", plain), ("StorageUnit-fix-state_of_charge", ~plain)):
            yield "storage energy", f"{row}-{side}", stores.names[sized & own]
        for component, own in (("Line", branches.is_line), ("Transformer", ~branches.is_line)):
            yield "line", f"{component}-fix-s-{side}", branches.names[own & rated]
    for attr, links, size in (
        ("p_dispatch", stores.discharger, stores.discharge_capacity),
        ("p_store", stores.charger, stores.charge_capacity),
    ):
        yield "storage power", f"StorageUnit-fix-{attr}-upper", stores.names[sized & stores.is_unit]
        yield "link capacity", "Link-fix-p-upper", links[battery & fixed[size]]
    is_global = budgets.names.isin(n.c["GlobalConstraint"].static.index)
    free = budgets.lower < budgets.upper
    for name in budgets.names[free & is_global]:
        yield "budget", f"GlobalConstraint-{name}", None
    for attr, limit in (("e_sum_max", budgets.upper), ("e_sum_min", budgets.lower)):
        names = budgets.names[free & ~is_global & (abs(limit) < float("inf"))]
        yield "budget", f"Generator-{attr}", names.str.removeprefix("energy of ")
