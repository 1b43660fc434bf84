"""The sources: pinned to the forecast, or curtailed within what is available."""

from pypsa_robust.lp.program import Program
from pypsa_robust.rac.main import Main
from pypsa_robust.rac.offer import Offer
from pypsa_robust.rac.shares import Shares


def define_source_margins(program: Program, main: Main, offer: Offer, shares: Shares) -> None:
    sources, supply = main.grid.sources, main.schedule.supply
    axes, shortfall = main.axes(sources.labels), offer.passed.upper
    curtailed = shares.curtailed[shares.period][:, offer.zones.of_source]
    free = sources.curtailable
    program.require("must_take", supply - sources.forecast, axes, mask=~free, equal=True)
    program.require(
        "availability", sources.forecast - supply - curtailed * shortfall, axes, mask=free
    )
    lowest = supply - (shares.scale - curtailed) * shortfall
    program.require("least_supply", lowest - sources.least, axes, mask=free)
