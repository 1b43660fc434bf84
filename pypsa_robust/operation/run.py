"""`operate` and its result."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.errors import counted, listing, subject, warn
from pypsa_robust.files.archive import PathLike
from pypsa_robust.grid.components import LEVELS, NOMINAL, Table
from pypsa_robust.grid.earlier_results import has_results
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outages import not_covered
from pypsa_robust.operation.checkpoint import Checkpoint
from pypsa_robust.operation.methods import Guarantee
from pypsa_robust.operation.operator import Operator
from pypsa_robust.operation.targets import ByStore
from pypsa_robust.operation.task import Sets, Task, Windows
from pypsa_robust.options import Options, owned
from pypsa_robust.rac.pypsa_model import Hook
from pypsa_robust.realtime.dispatcher import checked_lookahead
from pypsa_robust.realtime.objective import checked_curtailment_cost
from pypsa_robust.realtime.results import Results
from pypsa_robust.studies.study import unsolved_copy
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.window.build import log_assumptions, window_of
from pypsa_robust.window.selection import select
from pypsa_robust.window.solution import NOISE, Solution

logger = logging.getLogger("pypsa_robust.operation")
_ROUNDING = 1e-3  # MWh


class Operation(Results):
    """The answer of `operate`. It has all that a `Run` has but `plan`, over every snapshot.

    Attributes
    ----------
    certified
        Whether each snapshot was served, with the guarantee in force before and after it, and
        with no limit broken and no promise given up.
    windows
        A row for each try to certify, by its first snapshot: the number of `snapshots` run before
        the next try, the `outcome` (``certified``, ``last plan`` or ``not certified``) and the
        `reason` if anything was given up. `missed` names the stores that the window's latest
        schedule leaves off their targets, and by how many MWh.
    notes
        Sentences on what the guarantee does not cover.
    uncertainty
        The set. Of a function's sets it has only the bounds of sources and totals, each while its
        plan was in force.
    """

    def __init__(self, operator: Operator) -> None:
        task, sources = operator.task, operator.task.grid.sources
        super().__init__(task.network, operator.log)
        bounds = task.windows.in_force((x.start, x.stop, x.plan_start) for x in operator.stretches)
        self.uncertainty: UncertaintySet = bounds._with_loads(sources.labels[sources.sign < 0])
        self.windows = pd.DataFrame(
            [(x.stop - x.start, x.outcome, x.reason, x.missed) for x in operator.stretches],
            task.grid.snapshots[[x.start for x in operator.stretches]],
            ["snapshots", "outcome", "reason", "missed"],
        )
        covered = [(x.scale, x.cause) for x in operator.stretches for _ in range(x.start, x.stop)]
        self._coverage = pd.DataFrame(covered, task.grid.snapshots, ["largest_scale", "cause"])
        self.notes = not_covered(task.grid)
        self._judge(task, operator)

    def _judge(self, task: Task, operator: Operator) -> None:
        """Take `certified` from each snapshot that falls short of the user's network or options."""
        grid, stores, levels = task.grid, task.grid.stores, self.levels.to_numpy()
        found = self.validate().violations
        faults = {x: grid.snapshots.isin(own) for x, own in found.groupby("check")["snapshot"]}
        faults["set level"] = (np.abs(levels - stores.level_set) > _ROUNDING).any(axis=1)
        faults["final_level"] = np.zeros(len(grid), bool)
        faults["final_level"][-1] = (levels[-1] < stores.final_floor - _ROUNDING).any()
        loose = {x.start for x in operator.stretches if x.gives_up}
        for own in operator.stretches:
            self.certified.iloc[own.start : own.stop] &= own.plan_start not in loose
        named = not isinstance(task.options.branch_outages, bool | np.bool_)
        if named and len(np.setdiff1d(grid.outages.islanding, grid.outages.lost)):
            self.certified.iloc[:] = False
            self.notes[0] += " So no snapshot is certified: leave that out of branch_outages."
        claimed = self.certified.to_numpy().copy()
        for check, where in faults.items():
            if (wrong := where & claimed).any():
                self.certified &= ~wrong
                self.notes.append(
                    f"The run breaks a limit ({check}) at {grid.snapshots[wrong][0]}."
                )

    def _summary(self) -> str:
        certified = (self.windows["outcome"] == "certified").sum()
        text = f"{certified} of {counted(len(self.windows), 'window')} certified, "
        if lost := (~self.certified).sum():
            text += f"{counted(lost, 'snapshot')} not certified, "
        if missed := (self.windows["missed"] != "").sum():
            text += f"store targets missed in {counted(missed, 'window')}, "
        return text


def operate(
    n: pypsa.Network,
    uncertainty: Sets,
    actual: pd.DataFrame,
    horizon: int = 24,
    overlap: int = 0,
    *,
    snapshots: Any = None,
    target_levels: ByStore | None = None,
    storage_value: ByStore | float | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    solver_name: str | None = None,
    extra_functionality: Hook | None = None,
    lookahead: int | None = None,
    curtailment_cost: float = 0.0,
    **options: Any,
) -> Operation:
    """Certify a window, dispatch it up to the overlap, and certify the next from the true state.

    If a window does not certify, the last plan stays in force while it lasts. After that, what
    can be served is served, and `Operation.certified` is False. The network is left as it is.

    Parameters
    ----------
    n
        A network that spans the run. A solved, extendable or cyclic one is first taken as by
        `operating_window`.
    uncertainty
        A set that spans the run, or a function from a window's snapshots to its set. A forecast
        in a function's set replaces the network's. The function is called for every window
        before the first solve.
    actual
        What happened, in MW by snapshot and source. Each row is read only once it is due.
    horizon, overlap
        The snapshots in a window, and those that it shares with the next, as PyPSA counts them.
    snapshots
        The part of `n` to run, as `operating_window` takes it; by default all.
    target_levels
        MWh by store, as numbers or series, which a window that ends then should leave. The
        default is a solved network's own levels, or else the first ones.
    storage_value
        The worth of a MWh that a window leaves, in place of a target: one number, or numbers or
        series by store. It steers the dispatch, and is not part of the cost.
    checkpoint
        A folder for finished windows. The same call then resumes after the last of them.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    solver_options, solver_name, extra_functionality
        As for `assess`. The ``time_limit`` is for each try, and 300 s by default.
    lookahead, curtailment_cost
        As for `Dispatcher`.
    **options
        Those of `RobustConstraints`. `final_level` holds at the end of the run.
    """
    robust = owned(Options(**options))
    network, solution = network_to_run(n, snapshots)
    task = Task.of(
        network,
        Windows(network, uncertainty, horizon, overlap),
        actual,
        robust,
        solver_options={"time_limit": 300.0, **(solver_options or {})},
        solver_name=solver_name,
        extra_functionality=extra_functionality,
        lookahead=checked_lookahead(lookahead),
        curtailment_cost=checked_curtailment_cost(curtailment_cost),
    ).with_targets(solution, target_levels, storage_value)
    if network.meta.get("pypsa_robust") != n.meta.get("pypsa_robust"):  # a window was cut
        log_assumptions(network)
    _tell_of_shedding(network, task.grid, solution)
    operator = Operator(task, Guarantee())
    operator.run(None if checkpoint is None else Checkpoint(checkpoint, task), progress)
    operation = Operation(operator)
    if len(failed := operation.windows.query("outcome != 'certified'")):
        warn(
            f"{len(failed)} of {counted(len(operation.windows), 'window')} did not certify, first "
            f"that from {failed.index[0]}. See .windows and .certified of the result."
        )
    elif len(notes := operation.windows["reason"].loc[lambda x: x != ""]):
        warn(f"{notes.iloc[0].rstrip('.')} from {notes.index[0]}. See .windows of the result.")
    if operation.notes:
        warn(" ".join(operation.notes))
    return operation


def _tell_of_shedding(n: pypsa.Network, grid: Grid, solution: Solution | None) -> None:
    table = Table(n, "Generator", n.snapshots, grid.units.names[grid.units.sheds])
    used = 0.0 if solution is None else (np.abs(solution.series(table, "p")) * grid.hours).sum()
    if used > NOISE * grid.hours.sum():
        warn(
            f"{subject('Generator', table.names, 'is', 3)} held at zero as load shedding, but the "
            f"solution sheds {used:,.0f} MWh, so its levels may be out of reach. "
            "load_shedding=True sheds as it does."
        )
    elif len(table):
        logger.info("Held at zero as load shedding: %s.", listing(table.names, 3))


def network_to_run(n: pypsa.Network, snapshots: Any) -> tuple[pypsa.Network, Solution | None]:
    """An unsolved copy with fixed sizes and first levels, and its solution if it has one."""
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    flags = [(c, f"{attr}_extendable") for c, attr in NOMINAL.items()]
    flags += [(c, own[2]) for c, own in LEVELS.items()]
    is_open = any(n.c[component].static[flag].any() for component, flag in flags)
    if snapshots is None and not (is_open or has_results(n)):
        return unsolved_copy(n), None
    solution = Solution(n, select(n, slice(None) if snapshots is None else snapshots, None, None))
    return window_of(solution, has_targets=True), solution if solution.covers_window else None
