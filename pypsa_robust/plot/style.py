"""What the plots share."""

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.axes import Axes

BLUE, ORANGE, GREY, RED, GREEN = "#0072b2", "#e69f00", "#555555", "#d55e00", "#009e73"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # choosing a backend is slow, and needless with given axes

        ax = plt.subplots(figsize=(8, 3.2), layout="constrained")[1]
    return ax


def plain(text: object) -> str:
    """Keep a user's name from being read as mathematics or hidden from the legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def finish(ax: Axes, title: str, unit: str, snapshots: pd.Index | None = None) -> Axes:
    ax.set_title(title, loc="left")
    ax.set_ylabel(unit)
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(snapshots, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    if snapshots is not None:
        ax.margins(x=0)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
