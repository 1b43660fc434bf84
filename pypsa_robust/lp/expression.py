"""Arrays of linear expressions, laid out as linopy's are but without the labels.

Aligning labels costs milliseconds per operation, which real time cannot spare. Labels are
attached once, when a finished constraint goes into a linopy model.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pypsa_robust.arrays import Floats, Ints, product


class Expr:
    """``const + Σ coeffs·x[vars]``, with the terms on the last axis; variable −1 is absent."""

    __array_ufunc__ = None  # so that `array + expr` comes here

    def __init__(self, coeffs: Floats, vars: Ints, const: Floats) -> None:
        self.coeffs, self.vars, self.const = coeffs, vars, const

    @classmethod
    def of(cls, value: Any) -> Expr:
        """Wrap a constant; an expression passes through."""
        if isinstance(value, Expr):
            return value
        const = np.asarray(value, float)
        return cls(np.zeros((*const.shape, 0)), np.zeros((*const.shape, 0), np.intp), const)

    @classmethod
    def from_labels(cls, labels: Any) -> Expr:
        labels = np.asarray(labels, np.intp)[..., None]
        return cls((labels >= 0).astype(float), labels, np.zeros(labels.shape[:-1]))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.const.shape

    def __len__(self) -> int:
        return len(self.const)

    def broadcast(self, shape: tuple[int, ...]) -> Expr:
        if shape == self.const.shape:
            return self
        terms = (*shape, self.vars.shape[-1])
        return Expr(
            np.broadcast_to(self.coeffs, terms),
            np.broadcast_to(self.vars, terms),
            np.broadcast_to(self.const, shape),
        )

    def __getitem__(self, key: Any) -> Expr:
        """Index from the left, as for an array; an ellipsis is not supported."""
        return Expr(self.coeffs[key], self.vars[key], np.asarray(self.const[key]))

    def __add__(self, other: Any) -> Expr:
        other = Expr.of(other)
        const = np.asarray(self.const + other.const)
        left, right = self.broadcast(const.shape), other.broadcast(const.shape)
        if right.vars.shape[-1] == 0:
            return Expr(left.coeffs, left.vars, const)
        return Expr(
            np.concatenate([left.coeffs, right.coeffs], axis=-1),
            np.concatenate([left.vars, right.vars], axis=-1),
            const,
        )

    __radd__ = __add__

    def __neg__(self) -> Expr:
        return Expr(-self.coeffs, self.vars, -self.const)

    def __sub__(self, other: Any) -> Expr:
        return self + -Expr.of(other)

    def __rsub__(self, other: Any) -> Expr:
        return -self + other

    def __mul__(self, factor: Any) -> Expr:
        factor = np.asarray(factor, float)
        const = product(self.const, factor)
        wide = self.broadcast(const.shape)
        return Expr(wide.coeffs * factor[..., None], wide.vars, const)

    __rmul__ = __mul__

    def sum(self, axis: int | None = None) -> Expr:
        const = np.asarray(self.const.sum(axis))
        if axis is None:
            return Expr(self.coeffs.ravel(), self.vars.ravel(), const)
        axis %= self.const.ndim
        shape = (*const.shape, self.shape[axis] * self.vars.shape[-1])
        coeffs, variables = (
            np.moveaxis(x, axis, -2).reshape(shape) for x in (self.coeffs, self.vars)
        )
        return Expr(coeffs, variables, const)

    def __matmul__(self, matrix: Floats) -> Expr:
        """Contract the last axis with the first of a two-dimensional array."""
        return (self[(*(slice(None),) * self.const.ndim, None)] * matrix).sum(-2).compact()

    def compact(self) -> Expr:
        """Drop the terms that are zero, as far as the fullest cell allows."""
        live = self.coeffs != 0
        most = int(live.sum(axis=-1).max(initial=0))
        if most == live.shape[-1]:
            return self
        order = np.argsort(~live, axis=-1, kind="stable")[..., :most]
        coeffs = np.take_along_axis(self.coeffs, order, axis=-1)
        return Expr(coeffs, np.take_along_axis(self.vars, order, axis=-1), self.const)

    def terms(self) -> Expr:
        """The expression without its constant, which may be infinite."""
        return Expr(self.coeffs, self.vars, np.zeros_like(self.const))

    def value(self, solution: Floats) -> Floats:
        picked = np.where(self.coeffs != 0, solution[self.vars] if len(solution) else 0.0, 0.0)
        return self.const + (self.coeffs * picked).sum(axis=-1)


def join(parts: Sequence[Any], axis: int = 0) -> Any:
    """Concatenate expressions and arrays; arrays alone give an array."""
    if not any(isinstance(part, Expr) for part in parts):
        return np.concatenate(parts, axis=axis)
    exprs = [Expr.of(part) for part in parts]
    most = max(expr.vars.shape[-1] for expr in exprs)

    def padded(values: Any, fill: int) -> Any:
        extra = np.full((*values.shape[:-1], most - values.shape[-1]), fill, values.dtype)
        return np.concatenate([values, extra], axis=-1)

    return Expr(
        np.concatenate([padded(expr.coeffs, 0) for expr in exprs], axis=axis),
        np.concatenate([padded(expr.vars, -1) for expr in exprs], axis=axis),
        np.concatenate([expr.const for expr in exprs], axis=axis),
    )


def before(series: Any, first: Any) -> Any:
    """An expression or array shifted one slot later, with `first` in slot 0."""
    return join([(first + np.zeros(series.shape[1:]))[None], series[:-1]])


def times(size: Any, factor: Any) -> Any:
    """Scale an expression or array. An infinite factor means no limit, whatever the size."""
    finite = np.isfinite(factor)
    kept = np.where(finite, factor, 0.0)
    scaled = size * kept if isinstance(size, Expr) else product(size, kept)
    return scaled + np.where(finite, 0.0, factor)


def sum_by(values: Any, group: Ints, count: int) -> Any:
    """Add up the last axis of an expression or array into `count` groups."""
    lead = values.shape[:-1]
    if not isinstance(values, Expr):
        total = np.zeros((count, *lead))
        np.add.at(total, group, np.moveaxis(values, -1, 0))
        return np.moveaxis(total, 0, -1)
    if len(group) == 0:
        return Expr.of(np.zeros((*lead, count)))
    sizes = np.bincount(group, minlength=count)
    place = np.arange(sizes.max())
    firsts = (np.cumsum(sizes) - sizes)[:, None]
    picked = np.argsort(group, kind="stable")[np.minimum(firsts + place, len(group) - 1)]
    return (values[(*(slice(None),) * len(lead), picked)] * (place < sizes[:, None])).sum(-1)
