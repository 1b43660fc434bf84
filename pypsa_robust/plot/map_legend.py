"""The scales of the map's circles and branches."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Wedge

from pypsa_robust.plot.style import GREY

FREE, BINDING, WIDEST = "#b8b8b8", "#d7191c", 4.0


def _round(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `value`."""
    power = 10 ** np.floor(np.log10(value))
    return float(max(step * power for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))


def draw_scale(ax: Axes, largest: float, radius: float) -> float:
    """Draw the scale under the map, in the map's units so that it survives any resizing."""
    base = -2 * radius - 0.02
    for place, mw in enumerate((_round(largest), _round(_round(largest) / 4))):
        x = 0.1 + 0.3 * place
        ax.add_patch(Wedge((x, base), radius * np.sqrt(mw / largest), 0, 180, fill=False, ec=GREY))
        ax.text(x, base - 0.01, f"{mw:,g} MW", size="small", ha="center", va="top")
    return base - 0.05


def branch_legend(branches: pd.DataFrame, strongest: float) -> list[Line2D]:
    def entry(label: str, width: float = 2, colour: str = FREE, style: Any = "solid") -> Line2D:
        return Line2D([], [], color=colour, linewidth=width, linestyle=style, label=label)

    if branches.empty:
        return []
    count = f"{branches['binds'].sum()} of {len(branches)} branch{'es' * (len(branches) > 1)}"
    entries = [entry(f"binds on the worst path\n({count})", colour=BINDING)]
    if branches["is_link"].any():
        entries.append(entry("Link", style="dashed"))
    if strongest > 1e-6:
        for mw in (_round(strongest), _round(_round(strongest) / 2)):
            entries.append(entry(f"rating of {mw:,g} MW", WIDEST * mw / strongest))
    return entries
