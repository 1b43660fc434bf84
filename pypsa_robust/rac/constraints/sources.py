"""The sources: pinned to the forecast, or curtailed within what is available."""

from pypsa_robust.rac.constraints.shares import Formulation


def define_source_margins(model: Formulation) -> None:
    """Make each source follow its forecast f, or stay within what is available on every path.

    ``must_take``:     supply = f, for a source that may not be curtailed
    ``availability``:  supply + c·hi ≤ f
    ``least_supply``:  supply − (1 − c)·hi ≥ floor

    c is the curtailed share of the source's zone, and hi its largest shortfall. The paper's pairs
    do not curtail. The rows are (snapshot, source). Checked as ``availability`` and ``least
    supply`` by `check_sources`.
    """
    program, dispatch, coefficients, shares = model
    sources, supply = dispatch.grid.sources, dispatch.schedule.supply
    axes, shortfall = dispatch.axes(sources.labels), coefficients.passed.upper
    curtailed = shares.curtailed[shares.period][:, coefficients.zones.of_source]
    free = sources.curtailable
    program.require("must_take", supply - sources.forecast, axes, mask=~free, equal=True)
    held_back = curtailed * shortfall
    passed_on = (shares.scale[coefficients.zones.of_source] - curtailed) * shortfall
    for name, slack, margin in (
        ("availability", sources.forecast - supply, held_back),
        ("least_supply", supply - sources.least, passed_on),
    ):
        program.require(name, slack - margin, axes, mask=free & dispatch.needs_row(margin))
