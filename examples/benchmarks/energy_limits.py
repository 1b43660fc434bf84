"""What energy limits cost in tightness and in time."""

import numpy as np
import pandas as pd
import pypsa
from common import Setup
from records import Record

import pypsa_robust as pr

#: By case: the generator's ramp in MW an hour, the store's round trip, and its standing loss.
SMALL = {
    "Store alone": (0.0, 1.0, 0.0),
    "Losses": (0.0, 0.8, 0.01),
    "Ramp of 5 MW": (5.0, 1.0, 0.0),
    "Ramp of 5 MW, losses": (5.0, 0.8, 0.01),
    "Ramp of 10 MW, losses": (10.0, 0.8, 0.01),
    "Ramp of 20 MW, losses": (20.0, 0.8, 0.01),
    "Ramp of 40 MW, losses": (40.0, 0.8, 0.01),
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
        "Without limits, MWh": round(box.energy),
        "With, MWh": round(size.energy),
        "Floor, MWh": round(size.floor),
        "Ratio": f"{size.energy / size.floor:.2f}",
    }
