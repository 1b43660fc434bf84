"""Draw the figure of docs/method.md: a pair meets a sudden loss of wind. The data is synthetic."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pypsa_robust.pair import Pair, Signal

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "method.png"
BLUE, ORANGE, GREY, GREEN = "#0072b2", "#e69f00", "#555555", "#009e73"
SCHEDULE, RAMP, FIRST_LEVEL = 450.0, 40.0, 40.0  # MW, MW an hour, MWh
ERRORS = np.array([-50.0, -50.0, 50.0, 50.0])  # net demand less its forecast, MW


def draw() -> Figure:
    """Plot the coal plant against net demand, above the store's level."""
    hours, edges = np.arange(len(ERRORS)), np.arange(len(ERRORS) + 1)
    pair = Pair.sized(Signal.between(-np.abs(ERRORS), np.abs(ERRORS)), RAMP)
    follower, _ = pair.follow(ERRORS, FIRST_LEVEL, choose=min)
    levels = FIRST_LEVEL + np.cumsum([0.0, *(follower - ERRORS)])
    demand, coal = SCHEDULE + ERRORS, SCHEDULE + follower

    figure = Figure(figsize=(8, 5), layout="constrained")
    power, energy = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    for label, colour, when in (
        ("The store charges", GREEN, coal > demand),
        ("The store discharges", ORANGE, coal < demand),
    ):
        gap = (coal - demand)[when]
        bars = power.bar(
            hours[when], gap, 1, demand[when], align="edge", color=colour, alpha=0.35, label=label
        )
        power.bar_label(bars, [f"{abs(mw):.1f}" for mw in gap], label_type="center")
    power.stairs(demand, edges, baseline=None, color="black", lw=2, label="Load less wind")
    power.stairs(coal, edges, baseline=None, color=BLUE, lw=2, label="Coal")
    power.axhline(SCHEDULE, color=GREY, ls=":", label="Coal's schedule")
    power.set(ylabel="MW", ylim=(390, 510))
    power.set_title(
        "The wind stops at 02:00, and the store covers the coal plant's lag", loc="left"
    )

    energy.axhline(pair.energy, color=GREY, ls="--", label="Capacity")
    energy.plot(edges, levels, "o-", color=GREEN, clip_on=False, label="The store's level")
    energy.set(ylabel="MWh", xlim=(0, len(hours)), ylim=(0, 1.1 * pair.energy))
    energy.set_xticks(edges, [f"{hour:02}:00" for hour in edges])
    for ax in (power, energy):
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


if __name__ == "__main__":
    draw().savefig(FIGURE, dpi=110)
