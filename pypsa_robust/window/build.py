"""Make some snapshots of a planning network a network of their own."""

import datetime as dt
import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.grid.components import unbuilt_in
from pypsa_robust.grid.upgrades import cost_years
from pypsa_robust.grid.write import drop_results
from pypsa_robust.window.selection import Selection, select
from pypsa_robust.window.sizes import SIZES, fix_sizes, retire_assets
from pypsa_robust.window.solution import NOISE, Solution, cut
from pypsa_robust.window.start import (
    doubt_results,
    final_levels,
    fix_maintenance,
    free_ends,
    start_stores,
    start_units,
)
from pypsa_robust.window.sums import drop_constraints, drop_sums, scale_sums

logger = logging.getLogger("pypsa_robust.window")
_MORE_RESULTS = re.compile(r"loss|p\d+|mu_.*")
_LOSSES = "The solution has transmission losses, and the window has none. Add them as load."


def operating_window(
    n: pypsa.Network,
    snapshots: str | dt.date | slice | pd.Index | Sequence,
    *,
    period: int | None = None,
    scenario: str | None = None,
    budgets: bool = True,
) -> pypsa.Network:
    """Cut a day out of a network, with the sizes and the starting state of its solution.

    Stores are no longer cyclic, limits on sums are scaled to the window, and each snapshot is
    weighted by its own length. What was assumed is logged.

    Parameters
    ----------
    n
        A solved network, or an unsolved one whose sizes are fixed. It is not changed.
    snapshots
        A date, for the snapshots that overlap that day, or an index of consecutive snapshots,
        or a slice. A slice of times includes both ends, and one of integers counts positions.
    period, scenario
        The investment period and the scenario, where the network has more than one.
    budgets
        Whether to keep ``e_sum_min``, ``e_sum_max`` and the ``primary_energy`` and
        ``operational_limit`` constraints. Each gets the window's share of the time, or the
        solution's own sum in the window where that share would exclude it.

    Returns
    -------
    pypsa.Network
        A new, unsolved network. Its ``meta["pypsa_robust"]`` has the ``"assumptions"`` as a list
        of sentences, and the solution's ``"final_levels"`` in MWh, as `final_level` takes them.
        ``"unbuilt"`` names, by component, the extendable assets that it left at size 0.
        ``"cost_years"`` is the time that a ``capital_cost`` pays for.

    Raises
    ------
    ValueError
        If an extendable asset has no solved size, if the snapshots are not in the network or
        have a gap, or if the period or the scenario is missing or unknown.
    """
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    day = window_of(Solution(n, select(n, snapshots, period, scenario)), budgets)
    log_assumptions(day)
    return day


def log_assumptions(day: pypsa.Network) -> None:
    logger.info("%s", "\n- ".join(day.meta["pypsa_robust"]["assumptions"]))


def window_of(solution: Solution, budgets: bool = True, has_targets: bool = False) -> pypsa.Network:
    day, where = cut(solution.n, solution.where), solution.where
    assumptions = [_extent(where), *retire_assets(day, where.period)]
    unbuilt = unbuilt_in(day)  # those of an earlier window stay unbuilt
    assumptions += fix_sizes(day, unbuilt)
    # These read the stores and the weightings as they were solved, so they come first.
    last = final_levels(day, solution)
    limits = [*drop_constraints(day, solution)]
    limits += scale_sums(day, solution) if budgets else drop_sums(day)
    assumptions += [
        *doubt_results(day, solution),
        *start_stores(day, solution),
        *(() if has_targets else free_ends(day, solution)),
        *start_units(day, solution),
        *fix_maintenance(day, solution),
        *limits,
        *_weigh_by_length(day, where),
        *[_LOSSES] * has_losses(day),
    ]
    _clear_results(day)
    found = {"assumptions": assumptions, "final_levels": last, "unbuilt": unbuilt}
    day.meta["pypsa_robust"] = found | {"cost_years": cost_years(solution.n, where.period)}
    return day


def _extent(where: Selection) -> str:
    within = "" if where.period is None else f" in the period {where.period}"
    within += "" if where.scenario is None else f" of the scenario {where.scenario!r}"
    return (
        f"The window covers {where.hours.sum():g} h, from the snapshot {where.snapshots[0]} to "
        f"{where.snapshots[-1]}{within}."
    )


def _weigh_by_length(day: pypsa.Network, where: Selection) -> Iterator[str]:
    weightings = day.snapshot_weightings
    kinds = ["objective", "stores", "generators"]
    if changed := [k for k in kinds if not np.allclose(weightings[k], where.hours, rtol=1e-3)]:
        yield f"The snapshot weightings ({', '.join(changed)}) are reset to each one's own length."
    day.snapshot_weightings = weightings.assign(**dict.fromkeys(kinds, where.hours))


def has_losses(n: pypsa.Network) -> bool:
    tables = [n.c[component].dynamic.get("loss") for component in ("Line", "Transformer")]
    return any(table is not None and (table > NOISE).any(axis=None) for table in tables)


def _clear_results(day: pypsa.Network) -> None:
    """Make a network unsolved, including the results that PyPSA's attribute lists leave out."""
    drop_results(day)
    day._objective_constant = None
    for component, attr in SIZES.items():
        c = day.c[component]
        c.static[f"{attr}_opt"] = 0.0
        for extra in filter(_MORE_RESULTS.fullmatch, list(c.dynamic)):
            c.dynamic[extra] = c.dynamic[extra].iloc[:, :0]
    day.c["GlobalConstraint"].static["mu"] = 0.0
