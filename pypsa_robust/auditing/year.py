"""A solved network, made ready to be run, and what its solution did with foresight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats, product
from pypsa_robust.errors import listing
from pypsa_robust.grid.components import NOMINAL, RAMP_LIMITS, Table
from pypsa_robust.grid.costs import operating_cost
from pypsa_robust.grid.earlier_results import has_results
from pypsa_robust.grid.units import looks_like_shedding
from pypsa_robust.grid.upgrades import annual_costs
from pypsa_robust.grid.write import assign, put
from pypsa_robust.window.build import has_losses, log_assumptions, window_of
from pypsa_robust.window.selection import select
from pypsa_robust.window.solution import NOISE, Solution, cut

#: The longest snapshot in which an operator still decides something, in hours.
_COARSEST = 12.0
#: The hours that a window runs by default, and those that it shares with the next.
_STEP, _OVERLAP = 24, 12


@dataclass(frozen=True, eq=False)
class SolvedYear:
    """`network` is unsolved, with the solution's sizes, first levels and weather."""

    network: pypsa.Network
    solution: Solution
    shedding: pd.Index  # the generators that stand for it, and that the solution uses
    shed: Floats  # by the solution, in MW by snapshot
    shedding_price: float  # per MWh; 0 if the network has no such generator
    cost: float  # of operating the solution
    capital_cost: float  # of its sizes, for as long as the run lasts
    left_out: list[str]

    @classmethod
    def of(cls, n: pypsa.Network, snapshots: Any, period: Any, scenario: Any) -> SolvedYear:
        if not isinstance(n, pypsa.Network):
            raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
        cure = "An audit compares with the solution, so call n.optimize() first."
        if not has_results(n):
            raise ValueError(f"The network has no results. {cure}")
        try:
            where = select(n, slice(None) if snapshots is None else snapshots, period, scenario)
        except ValueError as error:
            own = " Stores cannot be run across a gap: audit one stretch, with snapshots=."
            raise ValueError(f"{error}{own * ('has a gap' in str(error))}") from None
        if not (solution := Solution(n, where)).covers_window:
            raise ValueError(
                f"The results do not reach from {where.snapshots[0]} to {where.snapshots[-1]}. "
                f"{cure} Or give the snapshots= that were solved."
            )
        if (coarse := where.hours > _COARSEST).any():
            raise ValueError(
                f"The snapshot {where.snapshots[coarse][0]} lasts {where.hours[coarse][0]:g} h, so "
                f"no forecast error shows in it. Solve with snapshots of {_COARSEST:g} h or less."
            )
        network, solved = window_of(solution, has_targets=True), cut(n, where)
        solved.snapshot_weightings = network.snapshot_weightings
        left_out = ["the solution's transmission losses"] * has_losses(solved)
        left_out += _without_linear_commitment(solution, network, solved)
        shedding, shed, price = _with_planned_shedding(solution, network)
        tables = [Table(network, component, network.snapshots) for component in NOMINAL]
        annual = sum(np.nansum(product(x.size(), annual_costs(x))) for x in tables if len(x))
        costs = operating_cost(solved), float(annual * where.hours.sum() / 8760)
        log_assumptions(network)
        return cls(network, solution, shedding, shed, price, *costs, left_out)

    def window(self, horizon: int | None, overlap: int | None) -> tuple[int, int]:
        """The horizon and the overlap in snapshots, with a default for each that is None."""
        usual = self.solution.where.hours.mean()
        if overlap is None:
            overlap = round(_OVERLAP / usual) if horizon is None else horizon // 3
        return round(_STEP / usual) + overlap if horizon is None else horizon, overlap


def _without_linear_commitment(solution: Solution, *networks: pypsa.Network) -> Iterator[str]:
    """A unit that the solution runs in part stands for many, and cannot be switched as one."""
    for component in ("Generator", "Link"):
        table = Table(networks[0], component, networks[0].snapshots)
        table = table.where(table.flag("committable"))
        status = solution.series(table, "status")
        if (np.abs(status - status.round()) > NOISE).any():
            free = {"committable": False, **dict.fromkeys(RAMP_LIMITS, np.nan)}
            least = table.series("p_min_pu").min(axis=0).clip(max=0)
            for n in networks:
                assign(n, component, table.names, p_min_pu=least, **free)
            yield f"the linearised commitment and the ramps of {listing(table.names, 3)}"


def _with_planned_shedding(solution: Solution, n: pypsa.Network) -> tuple[pd.Index, Floats, float]:
    """Let each shedding generator give what it gives in the solution, and no more."""
    table = Table(n, "Generator", n.snapshots)
    table = table.where(np.logical_or(*looks_like_shedding(table)))
    output = solution.series(table, "p")
    output = np.where(np.abs(output * table.number("sign")) > NOISE, output, 0.0)
    prices = (table.series("marginal_cost") / table.number("sign")).mean(axis=0)
    price = float(np.median(prices[prices > 0])) if (prices > 0).any() else 0.0
    if not output.any():
        return table.names[:0], np.zeros(len(output)), price
    size = np.abs(output).max()
    assign(n, "Generator", table.names, p_nom=size)
    put(n, "Generator", "p_max_pu", table.names, output.clip(0) / size)
    put(n, "Generator", "p_min_pu", table.names, output.clip(max=0) / size)
    return table.names, (output * table.number("sign")).clip(0).sum(axis=1), price
