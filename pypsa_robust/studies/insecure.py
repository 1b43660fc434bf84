"""Find the outages after which one branch is overloaded, whatever the units do."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.outage_margins import OutageMargins
from pypsa_robust.grid.schedule import flows_of
from pypsa_robust.grid.screening import injection_range, largest_flows
from pypsa_robust.scenario_tree.search import PROOF
from pypsa_robust.uncertainty.signal import Signal

COLUMNS = ["outage", "branch", "snapshot", "excess"]


def hopeless_outages(grid: Grid, path: Floats) -> pd.DataFrame:
    """For each such outage on a path, the worst branch and snapshot, and the least MW of overload.

    No solver is needed. Such a flow is overloaded by any one dispatch, which leaves few to test.
    """
    if not grid.outages or grid.branches.shift_is_free.any():
        return pd.DataFrame(columns=COLUMNS)
    low, high = injection_range(grid, Signal.between(path, path))
    areas, rating = grid.topology.membership, widest_limits(grid).rating
    part = -(low @ areas) / np.maximum((high - low) @ areas, 1e-9)
    servable = ((part >= 0) & (part <= 1))[:, grid.topology.area[grid.branches.start]]
    injections = low + (high - low) * part.clip(0, 1)[:, grid.topology.area]
    shifts = grid.branches.phase_shift
    flows = OutageMargins.none(len(grid), grid).at_risk(
        grid, flows_of(grid, injections, shifts) * servable, rating
    )[0]
    shifted = flows.values(flows_of(grid, 0 * low, shifts))
    up, down = largest_flows(flows, low, high)
    excess = np.maximum(shifted - down, -shifted - up) - flows.rating(rating)
    excess[~servable[:, flows.branch]] = 0.0  # what fails there is the balance
    labels = grid.branches.labels
    worst = (
        labels[flows.branches[:, -1]],
        labels[flows.branch],
        grid.snapshots[excess.argmax(axis=0)],
        excess.max(axis=0),
    )
    table = pd.DataFrame(dict(zip(COLUMNS, worst, strict=True)))
    table = table[table["excess"] > 10 * PROOF].sort_values("excess", ascending=False)
    return table.drop_duplicates("outage", ignore_index=True)
