"""Move a nearly feasible answer onto its constraints.

GLPK and CBC report 6 and 8 digits, and an interior-point method without crossover stops
short of its bounds. The recheck allows for neither, so the answer is mended first.
"""

import highspy
import linopy
import numpy as np
from scipy import sparse

from pypsa_robust.arrays import Floats
from pypsa_robust.lp.in_linopy import solution_of, write_solution
from pypsa_robust.lp.matrices import Matrices, special_parts

#: A row that is missed by less needs no repair, and a bound by less than a tenth of it.
_EXACT = 1e-7
#: The furthest that a variable is moved, as a part of its size plus one.
_REACH = 1e-3
#: The most simplex iterations, for each row and column.
_PIVOTS = 2


def repair(model: linopy.Model) -> bool:
    """Replace a solved model's values by the nearest feasible ones; False if none is nearby."""
    matrices, values = Matrices.of(model), solution_of(model)
    given = values[matrices.variable_labels]
    if not np.isfinite(given).all():
        return False
    start = np.where(matrices.integer, given.round(), given.clip(matrices.lower, matrices.upper))
    activity = matrices.rows @ start
    low, high = matrices.row_lower - activity, matrices.row_upper - activity
    if np.maximum(low, -high).max(initial=0) < _EXACT and np.abs(start - given).max() < _EXACT / 10:
        return True
    reach = np.where(matrices.integer, 0.0, _REACH * (1 + np.abs(start)))
    if (np.abs(start - given) > _REACH * (1 + np.abs(start))).any():
        return False
    if special_parts(model):  # what such a part has switched off stays off
        reach[start == 0] = 0.0
    up, down = np.minimum(reach, matrices.upper - start), np.minimum(reach, start - matrices.lower)
    move = _least_move(matrices, (low, high), np.concatenate([up, down]), 1 / (1 + np.abs(start)))
    if move is not None:
        values[matrices.variable_labels] = start + move
        write_solution(model, values)
    return move is not None


def _least_move(
    matrices: Matrices, missing: tuple[Floats, Floats], most: Floats, weight: Floats
) -> Floats | None:
    """Minimise the weighted moves up and down, whose limits are `most`, that close the rows."""
    highs, count = highspy.Highs(), len(most)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS * (count + len(missing[0])))
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("presolve", "off")  # from no move at all, few pivots are needed
    highs.addVars(count, np.zeros(count), most.clip(0))
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.tile(weight, 2))
    rows = sparse.hstack([matrices.rows, -matrices.rows], format="csr")
    highs.addRows(rows.shape[0], *missing, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    up, down = np.reshape(highs.getSolution().col_value, (2, -1))
    return np.asarray(up - down)
