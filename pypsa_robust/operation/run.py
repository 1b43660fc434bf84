"""`operate` and its result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa
from tqdm.auto import tqdm

from pypsa_robust.errors import counted, warn
from pypsa_robust.files.archive import PathLike
from pypsa_robust.files.digest import changed_options, digest, exact
from pypsa_robust.grid.checks import warn_of_schedule_limits
from pypsa_robust.grid.components import NOMINAL
from pypsa_robust.grid.earlier_results import LEVELS, RESULTS
from pypsa_robust.grid.read import read_grid
from pypsa_robust.operation.checkpoint import Checkpoint
from pypsa_robust.operation.operator import Operator, Task
from pypsa_robust.operation.targets import ByStore, StoreTargets, solved_levels, usual_targets
from pypsa_robust.operation.windows import Sets, Windows, WindowSets
from pypsa_robust.options import Options, owned
from pypsa_robust.rac.constraints.schedule import given_status
from pypsa_robust.realtime.dispatcher import checked_lookahead
from pypsa_robust.realtime.objective import checked_curtailment_cost
from pypsa_robust.realtime.results import Results
from pypsa_robust.studies.study import Hook, unsolved_copy
from pypsa_robust.uncertainty import UncertaintySet
from pypsa_robust.uncertainty.inputs import values_of
from pypsa_robust.window.build import operating_window
from pypsa_robust.window.selection import select


class Operation(Results):
    """The answer of `operate`. It has all that a `Run` has but `plan`, over every snapshot.

    Attributes
    ----------
    certified
        Whether each snapshot was served, with the guarantee in force before and after it.
    windows
        A row for each try to certify, by its first snapshot: the number of `snapshots` run before
        the next try, the `outcome` (``certified``, ``last plan`` or ``not certified``) and the
        `reason` if anything was given up.
    uncertainty
        The set. Of a function's sets it has only the bounds, each while its plan was in force.
    """

    def __init__(self, task: Task, operator: Operator) -> None:
        super().__init__(task.network, operator.log)
        self.uncertainty: UncertaintySet = task.sets.in_force(
            (x.start, x.stop, x.plan_start) for x in operator.stretches
        )
        self.windows = pd.DataFrame(
            [(x.stop - x.start, x.outcome, x.reason) for x in operator.stretches],
            task.grid.snapshots[[x.start for x in operator.stretches]],
            ["snapshots", "outcome", "reason"],
        )

    def _summary(self) -> str:
        certified = (self.windows["outcome"] == "certified").sum()
        return f"{certified} of {counted(len(self.windows), 'window')} certified, "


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
    network, solved = network_to_run(n, snapshots)
    windows = Windows(network.snapshots, horizon, overlap)
    sets = WindowSets(uncertainty, windows, network)
    observed = values_of(actual, network.snapshots, sets.whole.sources, "actual")
    grid = read_grid(network, sets.whole, robust, min(horizon, len(network.snapshots)))
    given_status(grid, robust.commitment)
    warn_of_schedule_limits(network, grid.snapshots, robust.hold_budgets)
    task = Task(
        network=network,
        grid=grid,
        windows=windows,
        sets=sets,
        actual=observed,
        targets=StoreTargets.of(
            grid, usual_targets(network, grid, solved), target_levels, storage_value
        ),
        options=robust,
        solver_options={"time_limit": 300.0, **(solver_options or {})},
        solver_name=solver_name,
        extra_functionality=extra_functionality,
        lookahead=checked_lookahead(lookahead),
        curtailment_cost=checked_curtailment_cost(curtailment_cost),
    )
    operation = Operation(task, _run(task, checkpoint, progress))
    if len(failed := operation.windows.query("outcome != 'certified'")):
        warn(
            f"{len(failed)} of {counted(len(operation.windows), 'window')} did not certify, first "
            f"that from {failed.index[0]}. See .windows and .certified of the result."
        )
    elif len(notes := operation.windows["reason"].loc[lambda x: x != ""]):
        warn(f"{notes.iloc[0].rstrip('.')} from {notes.index[0]}. See .windows of the result.")
    return operation


def _run(task: Task, folder: PathLike | None, progress: bool) -> Operator:
    operator, saved = Operator(task), None
    if folder is not None:
        saved = Checkpoint(folder, _fingerprint(task))
        for stretch, pages in saved.read():
            operator.note(stretch, pages)
        saved.drop_from(operator.log.slot)
    total, shown = len(task.grid), None if progress else True
    with tqdm(total=total, initial=operator.log.slot, unit="snapshot", disable=shown) as bar:
        while operator.log.slot < total:
            stretch, pages = operator.advance()
            if saved is not None:
                saved.write(stretch, pages)
            failed = sum(x.outcome != "certified" for x in operator.stretches)
            bar.set_postfix_str(f"{counted(failed, 'window')} not certified" if failed else "")
            bar.update(stretch.stop - stretch.start)
    return operator


def network_to_run(n: pypsa.Network, snapshots: Any) -> tuple[pypsa.Network, Any]:
    """An unsolved copy with fixed sizes and first levels, and the levels of its solution."""
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    flags = [(c, f"{attr}_extendable") for c, attr in NOMINAL.items()]
    flags += [(c, own[2]) for c, own in LEVELS.items()]
    is_open = any(n.c[component].static[flag].any() for component, flag in flags)
    has_results = any(not n.c[component].dynamic[attr].empty for component, attr in RESULTS)
    if snapshots is None and not (is_open or has_results):
        return unsolved_copy(n), None
    wanted = slice(None) if snapshots is None else snapshots
    network = operating_window(n, wanted)
    return network, solved_levels(n, select(n, wanted, None, None), network)


def _fingerprint(task: Task) -> str:
    """Users hold files with this digest. It must not change for the same inputs."""
    sets = [
        digest(
            exact(
                [
                    list(x.sources),
                    x.snapshots,
                    x._own,
                    x._sums,
                    x._signs,
                    x._forecast,
                    x._has_forecast,
                ]
            )
        )
        for x in task.sets.each()
    ]
    hook = task.extra_functionality
    name = getattr(getattr(hook, "func", hook), "__qualname__", "")
    return digest(
        exact(
            [
                [task.network, sets, task.actual, task.targets, changed_options(task.options)],
                [task.windows.horizon, task.windows.overlap, task.lookahead, task.curtailment_cost],
                [task.solver_options, task.solver_name, name, hook],
            ]
        )
    )
