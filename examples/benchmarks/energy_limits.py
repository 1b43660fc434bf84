"""What energy limits cost in tightness and in time."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networks
import numpy as np
import pandas as pd
import pypsa
from common import Setup, elia
from records import Record
from speed import assessing

import pypsa_robust as pr
from pypsa_robust.uncertainty.energy import Allowance

#: By case: the generator's ramp in MW an hour, the store's round trip, and its standing loss.
SMALL = {
    "Store alone": (0.0, 1.0, 0.0),
    "Store alone, losses": (0.0, 0.8, 0.01),
    "Ramp of 5 MW": (5.0, 1.0, 0.0),
    "Ramp of 5 MW, losses": (5.0, 0.8, 0.01),
    "Ramp of 20 MW": (20.0, 1.0, 0.0),
    "Ramp of 20 MW, losses": (20.0, 0.8, 0.01),
    "Ramp of 40 MW": (40.0, 1.0, 0.0),
}
#: By case: what builds it from the data folder, and its options.
LARGE: dict[str, tuple[Callable[[Path], Any], dict[str, Any]]] = {
    "30 buses": (elia, {"curtailment": False}),
    "RTS-GMLC": (lambda data: pr.cases.rts_gmlc(data / "rts-gmlc", "2020-04-15"), {}),
    "France": (partial(networks.france, ramps=True), {}),
    "Three countries": (networks.three_countries, {"links": True}),
    "SciGRID-DE": (networks.scigrid, {}),
}


def small_case(
    ramp: float, round_trip: float, standing_loss: float, **limits: float
) -> tuple[pypsa.Network, pr.UncertaintySet]:
    """A synthetic bus over 12 hours, whose wind is within 50 MW of its forecast."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=12, freq="h"))
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=500.0)
    ramps = {"ramp_limit_up": ramp / 1000, "ramp_limit_down": ramp / 1000}
    n.add("Generator", "coal", bus="bus", p_nom=1000.0, marginal_cost=30.0, **ramps)
    n.add("Generator", "wind", bus="bus", p_nom=200.0, p_max_pu=0.5)
    losses = dict.fromkeys(["efficiency_store", "efficiency_dispatch"], np.sqrt(round_trip))
    n.add("StorageUnit", "store", bus="bus", p_nom=100.0, standing_loss=standing_loss, **losses)
    forecast = pr.forecast_of(n, "wind")
    return n, pr.UncertaintySet(forecast - 50, forecast + 50, forecast=forecast, **limits)


def tightness(setup: Setup, case: str) -> Record:
    """The least storage for 150 MWh below and 100 above, beside the floor and the box's need."""
    limits = {"max_energy_below": 150.0, "max_energy_above": 100.0}
    box, size = (pr.minimum_storage(*small_case(*SMALL[case], **x), "store") for x in ({}, limits))
    return {
        "Bounds alone, MWh": round(box.energy),
        "Over its floor": f"{box.energy / box.floor:.2f}",
        "With the limits, MWh": round(size.energy),
        "Over their floor": f"{size.energy / size.floor:.2f}",
    }


def slowdown(setup: Setup, case: str) -> Record:
    """`assess` with every source held to half the energy that its bounds allow, and without."""
    build, options = LARGE[case]
    n, box, *_ = build(setup.data)
    hours = n.snapshot_weightings[["stores"]].to_numpy()
    ends = np.array([box.upper - box._forecast, box._forecast - box.lower]).clip(0)
    half = (hours * ends).sum(axis=1, keepdims=True) / 2 + np.zeros_like(ends)
    limited = box._with(box._own, box._sums)
    limit = np.concatenate([half, np.full((2, len(hours), len(box._sums.names)), np.inf)], axis=2)
    limited._energy = Allowance(hours, box._with_totals(box._forecast), limit)
    (old, before, _), (new, after, _) = (
        setup.typical(partial(assessing, n, x, **options)) for x in (box, limited)
    )
    return {
        "Without, s": f"{before:.1f}",
        "With, s": f"{after:.1f}",
        "Ratio": f"{after / before:.2f}",
        "Cost": f"{new.cost / old.cost - 1:+.2%}",
    }
