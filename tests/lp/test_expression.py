"""`Expr` against linopy's own expressions, and one program through both of its backends."""

import operator
from typing import NamedTuple

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pypsa_robust.lp.expression import Expr, before, join, sum_by, times
from pypsa_robust.lp.in_highs import HighsProgram
from pypsa_robust.lp.in_linopy import LinopyProgram

AXES = {"snapshot": pd.RangeIndex(4, name="snapshot"), "name": pd.RangeIndex(3, name="name")}
DIMS = tuple(AXES)
#: The variables are x by snapshot and name, some of them masked, y by name, and a scalar z.
PRESENT = np.array([[1, 0, 1], [1, 1, 1], [0, 0, 0], [0, 1, 1]], bool)
LABELS = PRESENT.size + 3 + 1

seeds = given(rng=st.integers(0, 10**6).map(np.random.default_rng))
few = settings(max_examples=3)


class Twins(NamedTuple):
    """One expression, as an `Expr` and as linopy's."""

    ours: Expr
    theirs: linopy.LinearExpression


def labelled(values, dims=DIMS):
    return xr.DataArray(values, [pd.RangeIndex(size) for size in np.shape(values)], dims)


def numbers(rng, *shape):
    """Halves, so that the arithmetic is exact, and a third of them zero."""
    return rng.integers(-6, 7, shape) / 2 * (rng.random(shape) > 1 / 3)


@pytest.fixture(scope="module")
def variables():
    model = linopy.Model()
    added = (
        model.add_variables(coords=list(AXES.values()), name="x", mask=labelled(PRESENT)),
        model.add_variables(coords=[AXES["name"]], name="y"),
        model.add_variables(name="z"),
    )
    return [Twins(Expr.from_labels(v.labels.values), v.fillna(0)) for v in added]


def mixed(rng, variables):
    """A random expression by snapshot and name, with a constant and each kind of variable."""
    const = numbers(rng, 4, 3)
    ours, theirs = const, labelled(const)
    for variable in variables:
        factor = numbers(rng, 4, 3)
        ours = variable.ours * factor + ours
        theirs = variable.theirs * labelled(factor) + theirs
    return Twins(ours, theirs)


def matrix(coeffs, labels):
    """The coefficient of each variable in each cell."""
    return (coeffs[..., None] * (labels[..., None] == np.arange(LABELS))).sum(axis=-2)


def dense(theirs, dims=DIMS):
    data = theirs.data.transpose(*dims, "_term")
    return matrix(np.nan_to_num(data["coeffs"].values), data["vars"].values), data["const"].values


def assert_same(ours, theirs, dims=DIMS):
    coefficients, const = dense(theirs, dims)
    np.testing.assert_array_equal(matrix(ours.coeffs, ours.vars), coefficients, strict=True)
    np.testing.assert_array_equal(ours.const, const, strict=True)
    # The backends tell an absent variable by its coefficient alone.
    assert not ours.coeffs[ours.vars < 0].any()


def test_masked_variables_count_as_zero(variables):
    x = variables[0]
    assert_same(*x)
    solution = np.append(np.ones(LABELS), np.nan)  # as linopy's ends, for the label −1
    np.testing.assert_array_equal((x.ours + 2).value(solution), PRESENT + 2)


@few
@seeds
@pytest.mark.parametrize("combine", [operator.add, operator.sub])
def test_sums_and_differences_broadcast(variables, combine, rng):
    a, b = mixed(rng, variables), mixed(rng, variables)
    for other in (b, *variables[1:]):
        assert_same(combine(a.ours, other.ours), combine(a.theirs, other.theirs))
        assert_same(combine(other.ours, a.ours), combine(other.theirs, a.theirs))


@few
@seeds
@pytest.mark.parametrize("combine", [operator.add, operator.sub, operator.mul])
def test_constants_broadcast_from_either_side(variables, combine, rng):
    a, y = mixed(rng, variables), variables[1]
    row, column, table = numbers(rng, 3), numbers(rng, 4), numbers(rng, 4, 3)
    for expr, plain, named in (
        (a, 1.5, 1.5),
        (a, row, labelled(row, ["name"])),
        (a, column[:, None], labelled(column, ["snapshot"])),
        (y, table, labelled(table)),
    ):
        assert_same(combine(expr.ours, plain), combine(expr.theirs, named))
        assert_same(combine(plain, expr.ours), combine(named, expr.theirs))


@few
@seeds
def test_indexing(variables, rng):
    ours, theirs = mixed(rng, variables)
    picks, keep = rng.integers(3, size=5), rng.random(4) < 0.5
    assert_same(ours[-1], theirs.isel(snapshot=-1), ["name"])
    assert_same(ours[2, 1], theirs.isel(snapshot=2, name=1), [])
    assert_same(ours[::-2], theirs.isel(snapshot=slice(None, None, -2)))
    assert_same(ours[:, picks], theirs.isel(name=picks))
    assert_same(ours[keep], theirs.isel(snapshot=keep))


@few
@seeds
def test_sum_and_matrix_product(variables, rng):
    ours, theirs = mixed(rng, variables)
    assert_same(ours.sum(), theirs.sum(), [])
    assert_same(ours.sum(0), theirs.sum("snapshot"), ["name"])
    assert_same(ours.sum(-1), theirs.sum("name"), ["snapshot"])
    factors = numbers(rng, 3, 2)
    assert_same(ours @ factors, theirs @ labelled(factors, ["name", "line"]), ["snapshot", "line"])


@few
@seeds
def test_compact_drops_only_zero_terms(variables, rng):
    a = mixed(rng, variables)
    compact = (a.ours * 0 + a.ours).compact()
    assert_same(compact, a.theirs)
    assert compact.vars.shape[-1] == np.count_nonzero(dense(a.theirs)[0], axis=-1).max()


@few
@seeds
def test_value(variables, rng):
    ours, theirs = mixed(rng, variables)
    solution, (coefficients, const) = numbers(rng, LABELS), dense(theirs)
    np.testing.assert_array_equal(ours.value(solution), coefficients @ solution + const)


@few
@seeds
@pytest.mark.parametrize("axis", [0, 1])
def test_join_pads_the_parts_with_fewer_terms(variables, axis, rng):
    a, x, table = mixed(rng, variables), variables[0], numbers(rng, 4, 3)
    parts = [x.theirs, x.theirs * 0 + labelled(table), a.theirs]
    assert_same(join([x.ours, table, a.ours], axis), linopy.merge(parts, dim=DIMS[axis]))


@few
@seeds
def test_before(variables, rng):
    a, y, row = mixed(rng, variables), variables[1], numbers(rng, 3)
    shifted = a.theirs.shift(snapshot=1).fillna(0)
    at_first = labelled(np.array([1.0, 0, 0, 0]), ["snapshot"])
    for ours, theirs in ((2.5, 2.5), (row, labelled(row, ["name"])), y):
        assert_same(before(a.ours, ours), shifted + theirs * at_first)


@few
@seeds
def test_times_takes_an_infinite_factor_for_no_limit(variables, rng):
    a, factor = mixed(rng, variables), numbers(rng, 4, 3)
    assert_same(times(a.ours, factor), a.theirs * labelled(factor))
    coefficients, const = dense(a.theirs * labelled(factor))
    factor[0, 0], factor[1, 2] = const[0, 0], const[1, 2] = np.inf, -np.inf
    coefficients[0, 0] = coefficients[1, 2] = 0
    scaled = times(a.ours, factor)
    np.testing.assert_array_equal(matrix(scaled.coeffs, scaled.vars), coefficients)
    np.testing.assert_array_equal(scaled.const, const)
    np.testing.assert_array_equal(times(a.ours.const, factor), const)


@few
@seeds
def test_sum_by_keeps_the_empty_groups(variables, rng):
    a, group = mixed(rng, variables), rng.integers(4, size=3)
    grouped = a.theirs.groupby(labelled(group, ["name"]).rename("bus")).sum()
    expected = grouped.reindex(bus=range(4)).fillna(0)
    assert_same(sum_by(a.ours, group, 4), expected, ["snapshot", "bus"])
    const = dense(expected, ["snapshot", "bus"])[1]
    np.testing.assert_array_equal(sum_by(a.ours.const, group, 4), const)
    assert_same(sum_by(a.ours[:, :0], group[:0], 4), expected * 0, ["snapshot", "bus"])


def write_dispatch(program, seed, binary):
    """Three units and a store meet a demand. Return the cost and the units' outputs."""
    rng, time = np.random.default_rng(seed), {"snapshot": AXES["snapshot"]}
    output = program.variables("output", AXES, upper=rng.uniform(40, 60, 3), mask=PRESENT)
    on = program.variables("on", AXES, upper=1.0, mask=PRESENT, binary=binary)
    level = program.variables("level", time, 2.0, 30.0)
    short = program.variables("short", time)
    demand = rng.uniform(30, 90, 4)
    supply = output.sum(1) + short + before(level, 10.0) - level
    program.require("balance", supply - demand, time, equal=True)
    program.require("most", 70 * on - output, AXES)
    program.require("least", output - 15 * on, AXES)
    ramp = np.array([25.0, np.inf, 20.0])
    rows = np.arange(4)[:, None] > 0
    program.require("ramp", ramp - output + before(output, 0.0), AXES, mask=rows)
    running, fixed = (output * rng.uniform(10, 50, (4, 3))).sum(), (200 * on).sum()
    for part in (running, fixed, 1000 * short):
        program.add_cost(part)
    return running + fixed + 1000 * short.sum(), output


def empty_model():
    """A `LinopyProgram` adds to an objective that exists, as PyPSA's does."""
    model = linopy.Model()
    model.add_objective(1 * model.add_variables(0, 1, name="own"))
    return model


@pytest.mark.parametrize(("seed", "binary"), [(0, False), (1, True)])
def test_both_backends_find_the_same_optimum(seed, binary):
    highs, model = HighsProgram({"mip_rel_gap": 0.0}), empty_model()
    programs = highs, LinopyProgram(model)
    written = [write_dispatch(program, seed, binary) for program in programs]
    assert highs.solve() == "optimal"
    assert model.solve("highs", log_to_console=False, mip_rel_gap=0.0) == ("ok", "optimal")
    assert highs.objective == pytest.approx(model.objective.value)
    outputs = []
    for program, (cost, output) in zip(programs, written, strict=True):
        assert cost.value(program.solution()) == pytest.approx(highs.objective)
        outputs.append(output.value(program.solution()))
    np.testing.assert_allclose(*outputs, atol=1e-6, equal_nan=False)


def test_a_row_without_variables_that_cannot_hold_is_infeasible_in_both():
    highs, model = HighsProgram(), empty_model()
    for program in (highs, LinopyProgram(model)):
        output = program.variables("output", AXES, mask=PRESENT)
        program.require("demand", output.sum(1) - 1, {"snapshot": AXES["snapshot"]})
    assert highs.solve() == "infeasible"
    assert model.solve("highs", log_to_console=False)[1] == "infeasible"
