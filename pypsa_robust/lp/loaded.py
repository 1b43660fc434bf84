"""The constraints of a linopy model, with inequalities on one variable folded into its bounds.

Most of PyPSA's rows are of that kind. HiGHS removes them itself only in a cold solve.
"""

from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.lp.matrices import Matrices


class LoadedRows:
    def __init__(self, matrices: Matrices) -> None:
        self._bounds = matrices.lower, matrices.upper
        self._matrix, shape = matrices.rows, matrices.rows.shape
        self._lower, self._upper = matrices.row_lower, matrices.row_upper
        self._position = np.full(matrices.row_labels.max(initial=0) + 2, -1)
        self._position[matrices.row_labels] = np.arange(shape[0])
        self._single = (np.diff(self._matrix.indptr) == 1) & (self._lower < self._upper)
        self._released = np.zeros(shape[0], bool)

    def proper(self) -> tuple[Any, Floats, Floats]:
        """The rows that stay rows, and their bounds."""
        kept = ~self._single
        return self._matrix[kept], self._lower[kept], self._upper[kept]

    def bounds(self) -> tuple[Floats, Floats]:
        rows = np.flatnonzero(self._single & ~self._released)
        entries = self._matrix.indptr[rows]
        columns, factor = self._matrix.indices[entries], self._matrix.data[entries]
        ends = self._lower[rows] / factor, self._upper[rows] / factor
        lower, upper = (np.array(x, float) for x in self._bounds)
        np.maximum.at(lower, columns, np.minimum(*ends))
        np.minimum.at(upper, columns, np.maximum(*ends))
        return np.where((lower > upper) & (lower < upper + 1e-9), upper, lower), upper

    def numbers(self, labels: Ints) -> Ints:
        """The proper row of each constraint label, or −1."""
        rows = self._position[np.minimum(labels, len(self._position) - 1)]
        return np.where((rows >= 0) & ~self._single[rows], np.cumsum(~self._single)[rows] - 1, -1)

    def release(self, labels: Ints) -> tuple[Ints, Ints]:
        """Lift constraints by label, and return the proper rows and the columns that change."""
        rows = self._position[np.minimum(labels.ravel(), len(self._position) - 1)]
        rows = rows[rows >= 0]
        self._released[rows] = True
        single = self._single[rows]
        columns = np.unique(self._matrix.indices[self._matrix.indptr[rows[single]]])
        return (np.cumsum(~self._single) - 1)[rows[~single]], columns
