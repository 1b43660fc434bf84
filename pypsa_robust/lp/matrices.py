"""A linopy model as plain matrices, in the units of its variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
from scipy import sparse

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import UnsupportedFeatureError, listing


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise ``cost·x + x·hessian·x/2`` for ``row_lower ≤ rows·x ≤ row_upper``."""

    variable_labels: Ints
    lower: Floats
    upper: Floats
    integer: Bools
    cost: Floats
    hessian: Any
    row_labels: Ints
    rows: Any
    row_lower: Floats
    row_upper: Floats

    @classmethod
    def of(cls, model: linopy.Model) -> Matrices:
        """Read all but the parts that `refuse_special_parts` names, and undo any scaling."""
        model.constraints.sanitize_zeros()
        model.constraints.sanitize_infinities()
        given = model.matrices
        scaling, shape = given.var_scaling, (len(given.clabels), len(given.vlabels))
        unscale = sparse.diags(scaling)
        rows = sparse.csr_matrix(shape if given.A is None else given.A @ unscale)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        sign = (1 if model.objective.sense == "min" else -1) / model.objective.scaling
        return cls(
            variable_labels=given.vlabels,
            lower=np.where(given.vtypes == "S", 0.0, given.lb / scaling),
            upper=given.ub / scaling,
            integer=np.isin(given.vtypes, ["B", "I"]),
            cost=sign * given.c * scaling,
            hessian=None if given.Q is None else sign * (unscale @ given.Q @ unscale),
            row_labels=given.clabels,
            rows=rows,
            row_lower=np.where(given.sense != "<", given.b, -np.inf),
            row_upper=np.where(given.sense != ">", given.b, np.inf),
        )


def special_parts(model: linopy.Model) -> dict[str, list[str]]:
    """The names of whatever a model holds beyond matrices and whole numbers, by kind."""
    parts = {
        "Indicator constraints": list(model.constraints.indicator),
        "SOS constraints": list(model.variables.sos),
        "Semi-continuous variables": list(model.variables.semi_continuous),
    }
    return {kind: names for kind, names in parts.items() if names}


def refuse_special_parts(model: linopy.Model) -> None:
    for kind, names in special_parts(model).items():
        raise UnsupportedFeatureError(
            f"{kind} are not supported by assess: {listing(names)}. Write them with binary "
            "variables, or use RobustConstraints in n.optimize with a solver that has them."
        )
