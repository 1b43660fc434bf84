"""What a plan leaves after the loss of each branch."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import flows_of, injections_of
from pypsa_robust.policy.certificate import Certificate

_CELLS = 2_000_000  # flows times slots at a time


def outage_table(certificate: Certificate) -> pd.DataFrame:
    """See `Plan.branch_outages`."""
    grid, labels = certificate.grid, certificate.grid.branches.labels
    outages, (values, rating) = grid.outages, _flows_and_ratings(certificate)
    rows: dict[str, tuple[str, object, float]] = {}
    count = max(_CELLS // max(len(grid) * len(labels), 1), 1)
    for first in range(0, len(outages), count):
        marked = np.zeros(outages.factors.shape, bool, order="F")
        marked[:, first : first + count] = True
        flows = MonitoredFlows.after(grid, marked)
        slack = -certificate.flows.after_outage.excess(flows, values, rating).max(axis=0)
        least = pd.Series(slack.min(axis=0))
        for outage, at in least.groupby(flows.outage).idxmin().items():
            where = labels[flows.branch[at]], grid.snapshots[slack[:, at].argmin()]
            row, name = (*where, max(least[at], 0.0) + 0.0), labels[outages.lost[outage]]
            rows[name] = min(row, rows.get(name, row), key=lambda own: own[2])
    asked = np.union1d(outages.lost, outages.islanding)
    table = pd.DataFrame(list(rows.values()), list(rows), ["branch", "snapshot", "slack"])
    table = table.reindex(labels[asked].rename("outage"))
    table.insert(0, "covered", np.isin(asked, outages.lost))
    return table


def full_after_outage(certificate: Certificate) -> tuple[MonitoredFlows, Floats, Floats]:
    """The flows that reach their limit after an outage, with their slack and their margin."""
    margins = certificate.flows.after_outage
    flows, excess = margins.at_risk(certificate.grid, *_flows_and_ratings(certificate), 1e-4)
    up, down = margins.of(flows)
    return flows, -excess.max(axis=0), np.where(excess[0] > excess[1], up, down)


def _flows_and_ratings(certificate: Certificate) -> tuple[Floats, Floats]:
    grid, schedule = certificate.grid, certificate.schedule
    rating = limits_of(grid, schedule.capacity, schedule.status).rating
    return flows_of(grid, injections_of(grid, schedule), schedule.phase_shift), rating
