"""Plot an audit: a calendar of its days, and its largest stores against their plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_robust.auditing.result import FORESIGHT, Audit
from pypsa_robust.errors import counted
from pypsa_robust.plot import style
from pypsa_robust.plot.style import Names, finish, picked, plain

_DAYS = {
    "certified": "#dcebe4",
    "whole set covered, yet not certified": "#c9c9c9",
    "half of the set or more covered": "#fde3a7",
    "less than half covered": "#f7b267",
    "none covered": "#e8825a",
}
#: Each method's name, colour and marker, and the marker's place across a day.
_METHODS = {
    FORESIGHT: ("the solution", "black", "o", 0.0),
    "deterministic": ("plain look-ahead", "#a3195b", "v", -0.24),
    "vgsp": ("the guarantee", style.BLUE, "^", 0.24),
}
#: The most days that stand in one row.
_ROW = 21


def calendar(year: Audit, *, stores: Names = None, ax: Axes | Sequence[Axes] | None = None) -> Axes:
    """The days of an audit, and below them its largest stores against the solution's levels.

    A day's colour says whether it certified, or else how much of the set was covered. Markers show
    where the solution sheds load, and where a method leaves more unserved than the solution does.

    Parameters
    ----------
    year
        The answer of `audit`. Of several seeds, the first is drawn.
    stores
        The carriers of the stores to draw, a panel each. The default is the two whose energy
        varies most, or one if the second's varies by less than a tenth as much.
    ax
        Axes for the calendar alone, or several: the calendar's, and then one for each carrier.

    Returns
    -------
    Axes
        The calendar's.
    """
    style.require(year, Audit, "the answer of audit, not a run or a report.plan")
    kinds = _kinds(year, stores)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = _panels(plt.figure(), len(kinds))
    first, *others = [ax] if isinstance(ax, Axes) else ax
    _draw_days(first, year)
    for own, kind in zip(others, kinds, strict=False):
        _draw_levels(own, year, kind)
    return first


def _calendar_figure(year: Audit) -> Figure:
    """The same without pyplot, which needs a backend."""
    calendar(year, ax=_panels(figure := Figure(), len(_kinds(year, None))))
    return figure


def _panels(figure: Figure, stores: int) -> list[Axes]:
    figure.set(size_inches=(12, 2.3 + 2.2 * stores), layout_engine="constrained")
    return list(figure.subplots(1 + stores, squeeze=False)[:, 0])


def _kinds(year: Audit, stores: Names) -> list[tuple[str, str]]:
    """The carrier and unit of each panel."""
    levels = pd.concat(year._trial.levels)
    swing = (levels.max() - levels.min()).sort_values(ascending=False)
    if stores is not None:
        carriers = picked(stores, swing.index.unique("carrier"), "carriers of stores")[0]
        return [kind for carrier in carriers for kind in swing.index if kind[0] == carrier]
    swing = swing[swing.index.get_level_values("unit") == "MWh"]
    return list(swing.index[swing > max(0.1 * swing.max(), 1e-3)][:2])


def _draw_days(ax: Axes, year: Audit) -> None:
    days = year.days.xs("vgsp", level="method")
    x, y = _lay_out(ax, days.index)
    scale, is_row = days["largest_scale"], len(days) <= _ROW
    kind = np.select([days["certified"], scale >= 1, scale >= 0.5, scale > 0], range(4), 4)
    handles = []
    for at, (label, colour) in enumerate(_DAYS.items()):
        if (own := kind == at).any():
            label += f": {counted(own.sum(), 'day')}"
            handles.append(ax.bar(x[own], 1, 1, y[own] - 0.5, fc=colour, ec="white", label=label))
    for day in np.flatnonzero(~days["certified"] & scale.notna() & is_row):
        ax.text(x[day], -0.2, f"{int(100 * scale.iloc[day] + 1e-6)}%", ha="center", va="center")
    unserved, marks = year.days["unserved"].unstack("method"), []
    for method, (name, colour, marker, across) in _METHODS.items():
        is_plan = method == FORESIGHT
        more = unserved[method] - (0 if is_plan else unserved[FORESIGHT])
        own = (more > 1e-2 + 1e-3 * unserved[FORESIGHT]).to_numpy()
        label = f"{name} sheds" + " more" * bool(not is_plan and unserved[FORESIGHT].any())
        label += f": {counted(own.sum(), 'day')}"
        label += style.amount(more[own].sum(), "MWh") if own.any() else ""
        down = 0.2 if is_row or not is_plan else -0.22
        look: dict[str, Any] = {"color": colour, "marker": marker, "linewidths": 0, "label": label}
        marks.append(ax.scatter(x[own] + across, y[own] + down, 70 if is_row else 30, **look))
    ax.set_title(f"{days['certified'].sum()} of {len(days)} days certified", loc="left")
    ax.legend(handles=[*handles, *marks], **style.LEGEND)


def _lay_out(ax: Axes, days: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Label the axes, and give each day's column and row."""
    is_dated, at = isinstance(days, pd.DatetimeIndex), np.arange(len(days))
    if len(days) <= _ROW:
        x, y, ticks = at, 0 * at, at
        labels = days.strftime("%d\n%b") if is_dated else days
        ax.set_yticks([])
    else:
        x, y = np.divmod(at + (days[0].weekday() if is_dated else 0), 7)
        ticks = at[(y == 0) | (at == 0)][:: 1 + len(days) // 100]
        if by_month := is_dated and len(days) >= 100:
            ticks = at[days.day == 1]
        labels = days[ticks].strftime("%b" if by_month else "%d %b") if is_dated else days[ticks]
        weekdays = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
        ax.set_yticks(range(7), weekdays if is_dated else [f"+{day}" for day in range(7)])
    ax.set_xticks(x[ticks], labels)
    ax.set(xlim=(-0.5, x.max() + 0.5), ylim=(y.max() + 0.5, -0.5), xlabel="" if is_dated else "day")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return x, y


def _draw_levels(ax: Axes, year: Audit, kind: tuple[str, str]) -> None:
    levels = pd.DataFrame({method: own[kind] for method, own in year._trial.levels.items()})
    size, unit = style.larger_unit(levels.abs().max(axis=None), kind[1])
    for method, (name, colour, *_) in _METHODS.items():
        width, alpha = (3.5, 0.25) if method == FORESIGHT else (1.1, 1.0)
        if (behind := (levels[FORESIGHT] - levels[method]).max()) > 1e-3 * levels.max(axis=None):
            name += f"{style.amount(behind, plain(kind[1]))} behind at most"
        ax.plot(levels[method] / size, color=colour, linewidth=width, alpha=alpha, label=name)
    finish(ax, f"Stored: {plain(kind[0] or 'no carrier')}", plain(unit), levels.index)
    if isinstance(times := levels.index, pd.DatetimeIndex):  # whole days, as in the calendar
        ax.set_xlim(times[0].normalize(), times[-1].normalize() + pd.DateOffset(days=1))
    else:
        ax.set_xlabel("snapshot")
