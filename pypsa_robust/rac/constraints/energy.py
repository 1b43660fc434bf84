"""Sums over time of a share of a signal whose energy is limited: the dual of a knapsack."""

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Axes, Program
from pypsa_robust.tuning import TUNING
from pypsa_robust.uncertainty.energy import Excursion


def define_split(
    program: Program, name: str, axes: Axes, share: Expr, period: Ints, way: Excursion
) -> tuple[Expr, Expr]:
    """Split a share σ into parts λ that are charged the energy limit C, and μ for the bound.

    ``…-split``:  σ ≤ μ + Σ λ(k), over the dates k that are not yet past

    Where u is the signal's way from its base to its top, that gives on every path

        Σ_{τ≤t} h·σ·u ≤ Σ_{τ≤t} h·μ·(top − base) + Σ_k λ(k)·C(min(t, k)).

    `share` and the rows are (period, asset, class), for the `limited` classes of `way`. Returns μ
    in that shape, and the last sum as (snapshot, asset, class). Checked by `worst_sum`.
    """
    lasts = np.unique(np.ceil(np.linspace(0, len(share), TUNING.energy_dates + 1)[1:])) - 1
    dates, present = np.searchsorted(period, lasts, side="right") - 1, share.coeffs.any(axis=-1)
    held = np.expand_dims(present.any(axis=0), -1)
    by_date = dict(list(axes.items())[1:]) | {"date": dates}
    charged = program.variables(f"{name}-limited", by_date, mask=held)
    bounded = program.variables(f"{name}-bounded", axes, mask=present)
    ahead = np.arange(len(share))[:, None, None, None] <= lasts
    program.require(f"{name}-split", bounded + (charged * ahead).sum(3) - share, axes, mask=present)
    until = np.minimum(np.arange(len(period))[:, None], dates)
    most: Floats = way.most[:, way.limited][until].swapaxes(1, 2)
    return bounded, (charged * most[:, None]).sum(3)
