"""Hand a program to another solver, through linopy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import listing
from pypsa_robust.lp.in_linopy import has_values, solution_of
from pypsa_robust.lp.matrices import Matrices
from pypsa_robust.quiet import quiet

#: What each solver calls HiGHS's ``time_limit`` and ``mip_rel_gap``.
_NAMES = {
    "cbc": ("sec", "ratio"),
    "copt": ("TimeLimit", "RelGap"),
    "cplex": ("timelimit", "mip.tolerances.mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "scip": ("limits/time", "limits/gap"),
}


@dataclass(frozen=True, eq=False)
class OtherSolver:
    name: str
    options: Mapping[str, Any]  # its own, and perhaps mip_rel_gap

    def __post_init__(self) -> None:
        if self.name not in linopy.available_solvers:
            raise ValueError(
                f"The solver {self.name!r} is not installed. Install it, or choose from "
                f"{listing(linopy.available_solvers, 12)}."
            )

    def solve(self, problem: Matrices, seconds: float) -> tuple[str, Floats]:
        """The outcome in `HighsProgram`'s words, and the solution if there is one."""
        options, (model, columns) = dict(self.options), _as_model(problem)
        limits = np.ceil(seconds), options.pop("mip_rel_gap", np.inf)
        for key, value in zip(_NAMES.get(self.name, ()), limits, strict=False):
            if np.isfinite(value):
                options.setdefault(key, int(value) if value >= 1 else value)
        if self.name == "scip":
            options.setdefault("display/verblevel", 0)
        with quiet():
            status, condition = model.solve(self.name, progress=False, **options)
        found = status == "ok" and np.isfinite(model.objective.value or 0.0)
        if not (found and has_values(model)):
            failed = "infeasible" if "infeasible" in condition else condition.replace("_", " ")
            return failed, np.zeros(0)
        return "optimal" if condition == "optimal" else "feasible", solution_of(model)[columns]


def _as_model(problem: Matrices) -> tuple[linopy.Model, np.ndarray]:
    """A linopy model, and its label for each column."""
    model, labels = linopy.Model(), np.zeros(len(problem.cost), int)
    for name, own in (("real", ~problem.integer), ("whole", problem.integer)):
        if own.any():
            index = pd.RangeIndex(own.sum(), name=name)
            low, high = (pd.Series(x[own], index) for x in (problem.lower, problem.upper))
            labels[own] = model.add_variables(low, high, name=name, integer=name == "whole").labels

    def linear(coeffs: Floats, columns: np.ndarray) -> linopy.LinearExpression:
        dims, variables = ("row", "_term"), np.where(coeffs != 0, labels[columns], -1)
        return linopy.LinearExpression(
            xr.Dataset({"coeffs": (dims, coeffs), "vars": (dims, variables)}), model
        )

    # linopy pads every row of a constraint to the longest, so rows go in by their length.
    rows, low, high = problem.rows, problem.row_lower, problem.row_upper
    length = np.diff(rows.indptr)
    width = 2 ** np.ceil(np.log2(length.clip(1))).astype(int)
    for sign, side in (("=", low), (">=", low), ("<=", high)):
        has = (low == high if sign == "=" else low < high) & np.isfinite(side) & (length > 0)
        for most in np.unique(width[has]):
            at = np.flatnonzero(has & (width == most))
            entries = np.minimum(rows.indptr[at, None] + np.arange(most), rows.nnz - 1)
            coeffs = rows.data[entries] * (np.arange(most) < length[at, None])
            model.add_constraints(
                linear(coeffs, rows.indices[entries]), sign, xr.DataArray(side[at], dims="row")
            )
    # The tiny term keeps an objective of all zeros from being empty.
    cost = problem.cost + 1e-30 * (not problem.cost.any())
    objective = linear(cost[:, None], np.arange(len(cost))[:, None]).sum()
    if problem.hessian is not None:
        square = problem.hessian.tocoo()
        half = np.where(square.row == square.col, 0.5, 1.0) * square.data
        left = linear(half[:, None], square.row[:, None])
        right = linear(np.ones((len(half), 1)), square.col[:, None])
        objective = objective + (left * right).sum()
    model.add_objective(objective)
    return model, labels
