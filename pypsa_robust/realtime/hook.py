"""`SafeDispatch`, the `extra_functionality` for PyPSA's rolling horizon."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import DispatchError, listing, moment, subject, warn
from pypsa_robust.grid.checks import check_built_model
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.forecast import forecast_of, set_forecast
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.rolling_horizon import (
    after_results,
    hold_statuses,
    inject_observation,
    settled_window,
)
from pypsa_robust.grid.schedule import REAL_TIME_PARTS, Schedule, look_up_stores, model_lookup
from pypsa_robust.grid.write import fix_day_ahead, restore_commitment, write_start
from pypsa_robust.lp.after_solve import after_solve
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.in_linopy import LinopyProgram
from pypsa_robust.plan.plan import Plan
from pypsa_robust.realtime.active_policy import Decision, ObservedStep
from pypsa_robust.realtime.dispatcher import require_plan
from pypsa_robust.realtime.engine import DispatchEngine
from pypsa_robust.realtime.results import Run
from pypsa_robust.realtime.safe_set import define_outage_limits, define_safe_set
from pypsa_robust.uncertainty.inputs import as_table, values_of


class SafeDispatch:
    """Keep each window of `optimize_with_rolling_horizon` within the safe set.

    Use it on ``plan.network()`` with ``horizon=1``. PyPSA's objective and your own
    constraints choose within the safe set. A window that fails raises `DispatchError`.

    Parameters
    ----------
    plan
        The certified plan.
    actual
        The sources' MW by snapshot. Each window reads its own row and no other.
    curtailment_cost
        A price per MWh curtailed, which is added to each window's objective.
    """

    def __init__(self, plan: Plan, actual: pd.DataFrame, *, curtailment_cost: float = 0.0) -> None:
        self._engine = DispatchEngine(require_plan(plan), 0, curtailment_cost)
        self._actual = as_table(actual, "actual")
        self._unpriced: list[Any] = []

    def run(self) -> Run:
        """The windows solved so far, with their cost and flags."""
        return Run(self._engine)

    def __call__(self, n: pypsa.Network, snapshots: pd.Index) -> None:
        """Put the observation and the safe set, named ``Robust-…``, into ``n.model``."""
        check_built_model(n)
        engine = self._engine_for(n, snapshots)
        observed = values_of(self._actual, snapshots, engine.grid.sources.labels, "actual")[0]
        observation = None if engine.active is None else ObservedStep(engine.active, observed)
        pinned = observation is None or not engine.is_inside(observation, observed)
        if observation is not None and not pinned:
            decide = self._open_window(n, observation, observed)
        else:
            decide = self._pin_window(n, observed)

        def finish(status: str, condition: str) -> None:
            decision = decide() if status == "ok" else None
            if decision is None:
                raise DispatchError(
                    f"The window at {snapshots[0]} failed: the solve was {condition}, with no "
                    "safe dispatch. The safe set itself is never empty, so look at the constraints "
                    "added beside it, at changes to plan.network() and at the solver's limits."
                )
            engine.commit(observed, decision)
            known = forecast_of(n, engine.grid.sources.labels)  # for PyPSA's result tables
            known.loc[snapshots] = observed
            set_forecast(n, known)
            if pinned:
                self._unpriced.append(snapshots[0])
            after_results(n, self._tidy)

        after_solve(n.model, finish)

    def _tidy(self, n: pypsa.Network) -> None:
        """Make the result tables say what happened."""
        engine = self._engine
        prices, slot = n.c["Bus"].dynamic["marginal_price"], engine.slot - 1
        prices.loc[self._unpriced] = np.nan
        own = prices.loc[engine.grid.snapshots[slot]].reindex(engine.grid.topology.buses)
        engine.prices[slot] = own.to_numpy(float) * engine.grid.weights[slot]
        if engine.slot == len(engine.grid):
            write_start(n, engine.grid, engine.schedule)  # PyPSA has overwritten the first levels
            restore_commitment(n, engine.plan._network, engine.grid, engine.schedule)
        elif engine.slot == 1 and _is_rerun(n):
            fix_day_ahead(n, engine.grid, engine.schedule)

    def _engine_for(self, n: pypsa.Network, snapshots: pd.Index) -> DispatchEngine:
        plan = self._engine.plan
        if len(snapshots) != 1:
            raise ValueError(
                f"SafeDispatch got a window of {len(snapshots)} snapshots, in which PyPSA would "
                "decide them all at once and so see the future. Use horizon=1 and overlap=0, or "
                "pypsa_robust.simulate for dispatch that looks ahead."
            )
        if snapshots[0] == plan.snapshots[0]:
            self._engine = DispatchEngine(plan, 0, self._engine.curtailment_cost)
            self._unpriced = []
        expected = plan.snapshots[self._engine.slot :][:1]
        if not expected.isin(snapshots).any():
            raise DispatchError(
                f"SafeDispatch got the window {snapshots[0]}, but expects "
                f"{listing(expected) or 'no more'}. Dispatch the plan's snapshots in order."
            )
        for component, attr in NOMINAL.items():
            table = Table(n, component, snapshots)
            planned = Table(plan._network, component, snapshots).names
            flags = table.static.filter(
                ["committable", f"{attr}_extendable", "e_cyclic", "cyclic_state_of_charge"]
            )
            if self._engine.slot == 0 and _is_rerun(n):
                flags = flags.drop(columns="committable", errors="ignore")
            wrong = table.names[flags.any(axis=1)].union(table.names.symmetric_difference(planned))
            if len(wrong):
                raise ValueError(
                    f"{subject(component, wrong, 'is')} not as the plan fixed it. Run the "
                    "rolling horizon on plan.network()."
                )
        return self._engine

    def _prepare(
        self, n: pypsa.Network, grid: Grid, rest: Schedule, low: Floats, high: Floats
    ) -> tuple[LinopyProgram, Schedule]:
        """Put the slot's data into the model, and keep power in [low, high] from burning."""
        program, now = LinopyProgram(n.model), grid[:1]
        inject_observation(n, now)
        get, stores = model_lookup(n, 1), now.stores
        storage, axes = look_up_stores(now, get), {"snapshot": now.snapshots, "name": stores.labels}
        either = stores.lossy & (low < 0) & (high > 0) & (not n.model.is_quadratic)
        chosen = program.variables("discharging", axes, mask=either, binary=True)
        discharging = chosen + (~either & (high > 0))
        for way, slack in (
            ("discharge", discharging * high.clip(0) - storage.discharge),
            ("charge", (discharging - 1) * low.clip(max=0) - storage.charge),
        ):
            program.require(f"no_burning-{way}", slack, axes, mask=stores.lossy)
        dispatch = settled_window(now, rest[:1], get)
        curtailment = now.weights * self._engine.curtailment_cost * now.sources.curtailable
        program.add_cost(Expr.of(dispatch.supply) * -curtailment)
        if _is_rerun(n):
            hold_statuses(n.model, now, rest)
        return program, dispatch

    def _open_window(
        self, n: pypsa.Network, observation: ObservedStep, observed: Floats
    ) -> Callable[[], Decision | None]:
        grid, rest = self._engine.remainder_of(observation, observed)
        high, low = (rest.power[0] + observation.response(end)[1] for end in observation.safe)
        program, dispatch = self._prepare(n, grid, rest, low, high)
        followers = define_safe_set(program, dispatch, grid, rest, observation)
        define_outage_limits(program, grid[:1], rest[:1], dispatch, model_lookup(n, 1))

        def decide() -> Decision | None:
            solution = program.solution()
            chosen = np.clip(followers.value(solution), *observation.safe)
            found = rest.starting_with(dispatch.value(solution))
            return self._engine.checked(grid, found, observation.settled(rest, chosen))

        return decide

    def _pin_window(self, n: pypsa.Network, observed: Floats) -> Callable[[], Decision | None]:
        """Outside the set there is no safe set, so the dispatcher's own decision stands."""
        engine = self._engine
        decision = engine.decide(observed)
        forecast = np.vstack([observed, engine.grid.sources.forecast[engine.slot + 1 :]])
        grid, rest = engine.remainder(forecast)[0], decision.rest
        started = (rest.status[0] != engine.schedule.status[engine.slot]).any()
        if started or np.any(decision.imbalance) or engine.is_forced(decision, observed):
            raise DispatchError(
                f"The window at {grid.snapshots[0]} failed: the path has left the set, and only "
                "shedding or curtailment can balance it with the units that run. "
                "pypsa_robust.simulate goes on, and reports the amounts."
            )
        warn(
            f"The path is outside the certified set at {moment(grid.snapshots[0])}, so the "
            "dispatch is fixed, and its marginal prices are NaN.",
        )
        program, dispatch = self._prepare(n, grid, rest, rest.power[0], rest.power[0])
        for part in REAL_TIME_PARTS:
            pinned = Expr.of(getattr(dispatch, part)) - getattr(rest, part)[0]
            program.require(
                f"pinned_{part}", pinned[0], {"position": range(pinned.shape[1])}, equal=True
            )

        def decide() -> Decision | None:
            found = dispatch.value(program.solution())
            kept = all(
                np.allclose(getattr(found, x)[0], getattr(rest, x)[0], 0, 1e-5)
                for x in REAL_TIME_PARTS
            )
            return decision if kept else None

        return decide


def _is_rerun(n: pypsa.Network) -> bool:
    """Whether an earlier day has left the commitment in the network, with its statuses."""
    tables = (n.c[component] for component in ("Generator", "Link"))
    return any(c.static["committable"].any() and not c.dynamic["status"].empty for c in tables)
