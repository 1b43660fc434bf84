"""The flow limits of a day-ahead model, which get their rows as they are needed."""

from dataclasses import replace

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.monitored import OVERLOAD, MonitoredFlows
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of
from pypsa_robust.grid.screening import watched_branches
from pypsa_robust.lp.expression import Expr, join
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.policy.margins import branch_margins, outage_margins
from pypsa_robust.policy.policy import Policy
from pypsa_robust.rac.constraints.branches import define_flow_margins, flow_room, may_relieve
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch
from pypsa_robust.tuning import TUNING

_SOLVER_SLACK = 8e-7  # MW


class FlowRows:
    """A *cell* is one limit: a column of its way (0 for forward), its slot and its flow's key."""

    def __init__(
        self,
        program: HighsProgram,
        dispatch: ForecastDispatch,
        model: Formulation | None,
        watch_all: bool,
    ) -> None:
        self._program, self._dispatch, self._model = program, dispatch, model
        self._grid = grid = dispatch.grid
        self._intact = MonitoredFlows.of(grid)
        #: The number of slots, from the first, in which overloads are looked for.
        self.slots = len(grid)
        self._added: Ints = np.zeros((3, 0), np.intp)
        # The margins up and down of the flows that have any, and each key's column there.
        self._margins = [Expr.of(np.zeros((len(grid), 1)))] * 2
        self._column: dict[int, int] = {}
        self._watched = np.zeros(len(self._intact), bool)
        self._lead = 0 if model is None else model.coefficients.lead
        if model is not None:
            available = model.coefficients.zones.paths.sources
            self._watched = watched_branches(grid[self._lead :], available) | watch_all

    def add(self, cells: Ints) -> None:
        """Add the rows of some limits, and the margins of the flows that had none yet."""
        self._added = np.hstack([self._added, cells])
        flows = MonitoredFlows(self._grid, np.unique(cells[2]))
        column = self._margin_columns(flows)
        limits = flows.limits(Expr.of(self._dispatch.limits.rating))
        marked = flows.marks((2, len(self._grid)), cells)
        for way, own, margins in zip(("forward", "backward"), marked, self._margins, strict=True):
            slots, at = where = np.nonzero(own)
            flow, needed = self._dispatch.flows(flows, where), [margins[slots, column[at]]]
            if self._model is not None and may_relieve(self._model):
                needed.append(Expr.of(0.0))
            for kind, (least, most) in limits.items():
                for margin in needed:
                    slack, rows = flow_room(way, flow, least[where], most[where]) - margin, own - 2
                    rows[where] = self._program.rows(slack, 0.0, np.inf, np.isfinite(slack.const))
                    self._program.name_rows(f"{way}_{kind}", flows, rows.clip(-1))

    def add_nearly_full(self, earlier: Schedule) -> None:
        """Add the limits that an earlier schedule comes near. They would take rounds to find."""
        grid, rating = self._grid, self._dispatch.limits.rating
        values = flows_of(grid, injections_of(grid, earlier), earlier.phase_shift)
        excess = self._intact_excess(values, rating)
        self.add(_loaded_past(TUNING.nearly_full, self._intact, excess, rating))

    def add_overloaded(self) -> bool:
        """Add the worst of the limits that the last solution passes, and say if there were any."""
        is_large = len(self._intact) > TUNING.large_grid
        near = TUNING.added_along[is_large] if len(self._program.integers) else 0.0
        flows, excess, rating = self._excess(near)
        excess = self._unheld(flows, excess)
        if not (excess > OVERLOAD).any():
            return False
        excess = np.where(flows.worst_on_each_branch(excess), excess, -np.inf)
        excess += near * np.where(np.isfinite(rating), rating, 0.0)
        relative = excess / np.clip(rating, 1e-9, 1e9)
        place = min(TUNING.flows_a_round, relative.shape[2])
        least = -np.partition(-relative, place - 1, axis=2)[:, :, [place - 1]]
        picked = (relative >= least) | (excess == excess.max())
        self.add(flows.cells(picked & (excess > OVERLOAD)))
        return True

    def nearly_full(self, intact: float, after_outage: float) -> Ints:
        """The cells that the worst path of the last solution takes past a part of their limit."""
        flows, excess, rating = self._excess(1 - after_outage)
        level = np.where(flows.follows_outage, after_outage, intact)
        return _loaded_past(level, flows, excess, rating)

    def _intact_excess(self, values: Floats, rating: Floats) -> Floats:
        low, high = self._intact.bounds(rating)
        return np.stack([values - high, low - values])

    def _margin_columns(self, flows: MonitoredFlows) -> Ints:
        new = flows.follows_outage | self._watched[flows.branch]
        new &= ~np.isin(flows.keys, list(self._column))
        if self._model is not None and new.any():
            first = self._margins[0].shape[1]
            self._column |= {key: first + k for k, key in enumerate(flows.keys[new].tolist())}
            more = define_flow_margins(self._model, flows[new])
            self._margins = [join(x, 1) for x in zip(self._margins, more, strict=True)]
        return np.array([self._column.get(key, 0) for key in flows.keys.tolist()], np.intp)

    def _unheld(self, flows: MonitoredFlows, excess: Floats) -> Floats:
        """Leave out the limits that have a row, which only rounding can pass."""
        held = flows.marks(excess.shape[:2], self._added)
        held[:, self.slots :] = True
        return np.where(held, -np.inf, excess - _SOLVER_SLACK)

    def _policy(self) -> Policy | None:
        if (model := self._model) is None or not (self._watched.any() or self._grid.outages):
            return None
        policy = model.policy()
        uncovered = 1 - model.shares.scale.value(self._program.solution())
        return replace(policy, curtailed=policy.curtailed + uncovered)

    def _excess(self, near: float) -> tuple[MonitoredFlows, Floats, Floats]:
        """Every branch and the flows at risk after an outage, their excess and their rating."""
        dispatch, solution, policy = self._dispatch, self._program.solution(), self._policy()
        flows, margins = self._intact, np.zeros((2, len(self._grid), len(self._intact)))
        if policy is not None:
            needed = self._watched | bool(self._grid.outages)
            margins[:, self._lead :] = branch_margins(self._grid[self._lead :], policy, needed)
        values = dispatch.solved_flows(solution)
        rating = Expr.of(dispatch.limits.rating).value(solution)
        excess = self._intact_excess(values, rating) + margins.clip(0) * self._watched
        if self._grid.outages:
            more, over = self._after_outages(policy, margins, values, rating, near)
            flows, excess = flows + more, np.concatenate([excess, over], axis=2)
        return flows, excess, flows.rating(rating)

    def _after_outages(
        self, policy: Policy | None, intact: Floats, values: Floats, rating: Floats, near: float
    ) -> tuple[MonitoredFlows, Floats]:
        """A flow's own margin takes time. While the likeliest are overloaded, they will do."""
        bounded = OutageMargins.bounded_by(intact)
        flows, excess = bounded.at_risk(self._grid, values, rating, near)
        if policy is None:
            return flows, excess
        unheld, later = self._unheld(flows, excess), intact[:, self._lead :]
        likeliest = flows.worst_on_each_branch(unheld) & (unheld > -near * flows.rating(rating))
        for marked in (likeliest, unheld > OVERLOAD):
            some = flows[marked.any(axis=(0, 1))]
            own = outage_margins(self._grid[self._lead :], policy, later, some.keys)
            excess = (own.after_known_slot() if self._lead else own).excess(some, values, rating)
            if (self._unheld(some, excess) > OVERLOAD).any():
                break
        return some, excess


def _loaded_past(
    level: Floats | float, flows: MonitoredFlows, excess: Floats, rating: Floats
) -> Ints:
    """The cells that carry more than a part of their rating."""
    full = 1 + excess / np.clip(rating, 1e-9, 1e18) > level
    return flows.cells(full & flows.worst_on_each_branch(excess))
