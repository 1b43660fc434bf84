"""Write constraints into a linopy model, labelled and named ``Robust-…``."""

from functools import cached_property
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.errors import UnsupportedFeatureError, listing
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.program import Axes, Duals, needed_rows, shape_of

PREFIX = "Robust-"


def _labelled(values: Any, axes: Axes) -> xr.DataArray:
    coords = {dim: pd.Index(labels, name=dim) for dim, labels in axes.items()}
    return xr.DataArray(np.array(np.broadcast_to(values, shape_of(axes))), coords, list(axes))


class LinopyProgram:
    """A `Program` that adds to a linopy model."""

    def __init__(self, model: linopy.Model) -> None:
        self.model = model

    def variables(
        self,
        name: str,
        axes: Axes,
        lower: Any = 0.0,
        upper: Any = np.inf,
        *,
        mask: Any = True,
        binary: bool = False,
    ) -> Expr:
        present = _labelled(mask, axes)
        if not present.any():
            return Expr.of(np.zeros(present.shape))
        kind = (
            {"binary": True, "coords": present.coords}
            if binary
            else {"lower": _labelled(lower, axes), "upper": _labelled(upper, axes)}
        )
        added = self.model.add_variables(name=PREFIX + name, mask=present, **kind)
        return Expr.from_labels(added.labels.transpose(*axes).values)

    def require(
        self, name: str, slack: Any, axes: Axes, *, mask: Any = True, equal: bool = False
    ) -> None:
        slack = Expr.of(slack).broadcast(shape_of(axes))
        rows = needed_rows(slack, mask, equal)
        if not rows.any():
            return
        if (empty := rows & ~(slack.coeffs != 0).any(axis=-1)).any():
            # linopy drops a row without terms, which would hide that it cannot hold.
            slack = slack + self._zero * empty
        self.model.add_constraints(
            self._linear((slack * rows).compact(), axes),
            "=" if equal else ">=",
            _labelled(np.where(rows, -slack.const, 0.0), axes),
            name=PREFIX + name,
            mask=_labelled(rows, axes),
        )

    def add_cost(self, cost: Expr) -> None:
        total = cost.sum().compact()
        if total.vars.size:
            goal = self.model.objective  # a new one would lose its sense
            goal.expression += self._linear(total * (1 if goal.sense == "min" else -1), {})

    def solution(self) -> Floats:
        return solution_of(self.model)

    def duals_by_name(self) -> Duals:
        model, duals = self.model, {}
        sign = 1 if model.objective.sense == "min" else -1
        for name in model.constraints if getattr(model, "is_priced", False) else ():
            if is_priced_row(name):
                dual = in_order(model.constraints[name].dual)
                duals[name] = [(dual.indexes[dual.dims[-1]], sign * dual.values)]
        return duals

    @cached_property
    def _zero(self) -> Expr:
        return self.variables("zero", {}, 0.0, 0.0)

    def _linear(self, expr: Expr, axes: Axes) -> linopy.LinearExpression:
        dims = (*axes, "_term")
        terms = {
            "coeffs": (dims, np.array(expr.coeffs)),
            "vars": (dims, np.where(expr.coeffs != 0, expr.vars, -1)),
        }
        return linopy.LinearExpression(xr.Dataset(terms, _labelled(0, axes).coords), self.model)


def is_priced_row(name: str) -> bool:
    """Whether a constraint is one of ours that stands for a limit, or a bus's balance."""
    ours = name.startswith(PREFIX) and "-" not in name.removeprefix(PREFIX)
    return ours or (name.startswith("Bus") and name.endswith("nodal_balance"))


def in_order(array: xr.DataArray) -> xr.DataArray:
    return array.transpose("snapshot", ...) if "snapshot" in array.dims else array


def has_values(model: linopy.Model) -> bool:
    return all("solution" in variable.data for _, variable in model.variables.items())


def solution_of(model: linopy.Model) -> Floats:
    """The value of every variable, by label. A last entry of NaN stands for the label −1."""
    labels = [variable.labels.values for _, variable in model.variables.items()]
    values = np.full(max(x.max(initial=0) for x in labels) + 2, np.nan)
    for own, (_, variable) in zip(labels, model.variables.items(), strict=True):
        values[own] = variable.solution.transpose(*variable.labels.dims).values
    values[-1] = np.nan
    return values


def write_solution(model: linopy.Model, values: Floats) -> None:
    for _, variable in model.variables.items():
        variable.solution = variable.labels.copy(data=values[variable.labels.values])


def rows_of(model: linopy.Model, rows: str | list[str], names: pd.Index) -> dict[str, Ints]:
    """For each of PyPSA's constraints, the position of each asset in it, or −1.

    Raises if an asset is in none of them: a limit that we mean to change would stay as it is.
    """
    rows = [rows] if isinstance(rows, str) else rows
    present = {row: model.constraints[row] for row in rows if row in model.constraints}
    found = {row: own.indexes["name"].get_indexer(names) for row, own in present.items()}
    if (absent := np.max([np.full(len(names), -1), *found.values()], axis=0) < 0).any():
        raise UnsupportedFeatureError(
            f"PyPSA's model has no constraint {listing(rows)} for {listing(names[absent])}. Put it "
            "back if it was removed; otherwise this version of PyPSA is not supported."
        )
    return {row: at for row, at in found.items() if (at >= 0).any()}


def set_right_side(
    model: linopy.Model, rows: str | list[str], values: pd.DataFrame, add: bool = False
) -> None:
    """Set or add to the right side of PyPSA's constraints, for the columns of `values`."""
    for row, at in rows_of(model, rows, values.columns).items():
        side = model.constraints[row].rhs.transpose("snapshot", "name").copy()
        kept = side.values[:, at[at >= 0]] if add else 0.0
        side.values[:, at[at >= 0]] = kept + values.to_numpy()[:, at >= 0]
        _replace_side(model, row, side.fillna(0.0))


def shift_right_side(model: linopy.Model, row: str, amount: float) -> None:
    _replace_side(model, row, model.constraints[row].rhs + amount)


def _replace_side(model: linopy.Model, row: str, side: xr.DataArray) -> None:
    given = model.constraints[row]
    constraint = given.mutable()  # a sparse model's constraints are frozen
    constraint.update(rhs=side)
    if constraint is not given:
        model.constraints.add(constraint, freeze=True)
