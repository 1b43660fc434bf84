"""The margins that transport Links hold, as arrows on the map."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

_COLOUR = "#8a1caf"
#: In the map's units: half an arrow's length at most, and its distance from the Link's buses.
_REACH, _ASIDE = 0.06, 0.045
_MOST_LABELS = 12


def _megawatts(mw: float) -> str:
    return f"{mw:,.0f} MW" if mw >= 10 else f"{mw:.2g} MW"


def draw_link_margins(ax: Axes, places: pd.DataFrame, branches: pd.DataFrame) -> list[Line2D]:
    """Draw an arrow for each way in which Links may carry more, and return the legend's entry."""
    ways = [
        branches.set_index(ends)[way].rename_axis(["start", "end"])
        for ends, way in ((["bus0", "bus1"], "forward"), (["bus1", "bus0"], "backward"))
    ]
    held = pd.concat(ways).groupby(level=["start", "end"]).sum()
    if (held := held[held > 1e-4]).empty:
        return []
    for buses, mw in zip(held.index, held, strict=True):
        start, end = places.loc[list(buses), ["x", "y"]].to_numpy(float)
        length = float(np.hypot(*(end - start))) or 1.0
        along = (end - start) / length
        right = np.array([along[1], -along[0]])
        middle, half = (start + end) / 2 + _ASIDE * right, min(_REACH, length / 3) * along
        arrow = FancyArrowPatch(
            tuple(middle - half),
            tuple(middle + half),
            arrowstyle="-|>",
            mutation_scale=12,
            linewidth=0.6 + 1.6 * mw / held.max(),
            color=_COLOUR,
            zorder=5,
        )
        ax.add_patch(arrow)
        if len(held) <= _MOST_LABELS:
            x, y = middle + 0.015 * right
            ax.text(
                x,
                y,
                _megawatts(mw),
                color=_COLOUR,
                size="small",
                ha="left" if right[0] >= 0 else "right",
                va="bottom" if right[1] >= 0 else "top",
                zorder=6,
            )
    label = f"margin of a Link for more\nflow, up to {_megawatts(held.max())}"
    return [Line2D([], [], color=_COLOUR, marker=">", label=label)]
