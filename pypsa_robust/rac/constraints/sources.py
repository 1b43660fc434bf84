"""The sources: pinned to the forecast, or curtailed within what is available."""

from pypsa_robust.lp.program import Program
from pypsa_robust.rac.candidates.coefficients import ShareCoefficients
from pypsa_robust.rac.constraints.shares import Shares
from pypsa_robust.rac.forecast_dispatch import ForecastDispatch


def define_source_margins(
    program: Program, dispatch: ForecastDispatch, coefficients: ShareCoefficients, shares: Shares
) -> None:
    sources, supply = dispatch.grid.sources, dispatch.schedule.supply
    axes, shortfall = dispatch.axes(sources.labels), coefficients.passed.upper
    curtailed = shares.curtailed[shares.period][:, coefficients.zones.of_source]
    free = sources.curtailable
    program.require("must_take", supply - sources.forecast, axes, mask=~free, equal=True)
    program.require(
        "availability", sources.forecast - supply - curtailed * shortfall, axes, mask=free
    )
    lowest = supply - (shares.scale - curtailed) * shortfall
    program.require("least_supply", lowest - sources.least, axes, mask=free)
