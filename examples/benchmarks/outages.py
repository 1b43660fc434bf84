"""Branch outages on every path, against PyPSA's security-constrained solve for the forecast."""

from functools import partial

import pandas as pd
import ucjl
from common import Setup
from records import Record
from speed import alone, assessing, compared

import pypsa_robust as pr


def rts(setup: Setup) -> Record:
    """Every outage that islands nothing."""
    n, uncertainty, _ = pr.cases.rts_gmlc(setup.data / "rts-gmlc", "2020-04-03")
    plan, seconds, record = alone(setup, n, uncertainty, partial(assessing, branch_outages=True))
    if plan is None:
        return record
    covered = plan.branch_outages.query("covered").index
    outages = pd.MultiIndex.from_tuples(
        [("Line" if name in n.lines.index else "Transformer", name) for name in covered]
    )
    return record | compared(setup, n, plan, seconds, branch_outages=outages)


def polish(setup: Setup) -> Record:
    """The instance's own outages and emergency ratings."""
    outages, rating = ucjl.contingencies(setup.data, ucjl.POLISH)
    certify = partial(assessing, branch_outages=outages, emergency_rating=rating)
    return alone(setup, *ucjl.instance(setup.data, ucjl.POLISH), certify)[2]
