"""The figure that the command line saves."""

import numpy as np
from matplotlib.figure import Figure

from pypsa_robust.operation.run import Operation
from pypsa_robust.plot.levels import storage
from pypsa_robust.plot.power import dispatch
from pypsa_robust.plot.sets import uncertainty
from pypsa_robust.plot.style import RED
from pypsa_robust.realtime.results import Run


def _overview(run: Run | Operation) -> Figure:
    """The path within its set, the dispatch and, if there are stores, their levels."""
    heights = [2.0, 4.6, 2.8][: 3 if len(run.levels.columns) else 2]
    figure = Figure(figsize=(9, sum(heights)), layout="constrained")
    axes = np.ravel(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    bounds = run.plan.uncertainty if isinstance(run, Run) else run.uncertainty
    sources = run._grid.sources
    uncertainty(bounds._with_loads(sources.labels[sources.sign < 0]), run.actual, ax=axes[0])
    dispatch(run, ax=axes[1])
    if len(axes) > 2:
        storage(run, ax=axes[2])
    if isinstance(run, Operation) and not run.certified.all():
        shade = {"color": RED, "alpha": 0.15, "linewidth": 0, "step": "mid"}
        where = {"where": ~run.certified, "transform": axes[0].get_xaxis_transform()}
        axes[0].fill_between(run.certified.index, 0, 1, **where, **shade)
        axes[0].set_title("shaded: not certified", loc="right", fontsize="small", color=RED)
    return figure
