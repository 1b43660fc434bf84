"""The robust constraints as a whole."""

from typing import Any

from pypsa_robust.arrays import Ints
from pypsa_robust.lp.program import Program
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.budgets import define_budget_margins
from pypsa_robust.rac.constraints.reserve import define_reserve, define_unit_outages
from pypsa_robust.rac.constraints.shares import Formulation, define_shares
from pypsa_robust.rac.constraints.sources import define_source_margins
from pypsa_robust.rac.constraints.storage import define_level_margins, define_power_margins
from pypsa_robust.rac.constraints.units import define_ramp_margins, define_range_margins
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def formulate(
    program: Program,
    dispatch: ForecastDispatch,
    coefficients: ShareCoefficients,
    periods: Ints,
    scale: Any,
) -> Formulation:
    """Add the shares and every margin but the flows', which the caller adds as it needs them."""
    dispatch = define_reserve(program, dispatch)
    shares = define_shares(program, dispatch, coefficients, periods, scale)
    define_margins(model := Formulation(program, dispatch, coefficients, shares))
    return model


def define_margins(model: Formulation) -> None:
    """Keep every unit, store, source and budget within its limits, for any shares."""
    define_range_margins(model)
    define_ramp_margins(model)
    define_power_margins(model)
    levels = define_level_margins(model)
    define_source_margins(model)
    define_budget_margins(model, levels)
    define_unit_outages(model)
