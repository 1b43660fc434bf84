"""Draw the figures of docs/plots.md. The day is synthetic, and its gas plant is a Link."""

import numpy as np
import pandas as pd
import pypsa

import pypsa_robust as pr

n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=24, freq="h"))
wave = pd.Series(np.sin(np.arange(24) * np.pi / 24) ** 2, n.snapshots)
n.add("Carrier", ["wind", "CCGT"], nice_name=["Wind", "Gas"], color=["#6895dd", "#a85522"])
n.add("Bus", ["coast", "city", "hills"], x=[4, 6, 7], y=[53, 51.5, 52.8])
n.add("Bus", "gas")
n.add("Line", ["a", "b"], bus0=["coast", "hills"], bus1="city", x=0.1, s_nom=[330, 500])
n.add("Load", "demand", bus="city", p_set=450 + 450 * wave)
n.add("Generator", "farm", bus="coast", carrier="wind", p_nom=500, p_max_pu=0.6 - 0.3 * wave)
n.add("Generator", "unit", bus="hills", carrier="coal", p_nom=350, marginal_cost=30)
n.add("Generator", "supply", bus="gas", carrier="gas", p_nom=2000, marginal_cost=25)
n.add("Link", "plant", bus0="gas", bus1="city", carrier="CCGT", p_nom=900, efficiency=0.5)
cells = {"p_nom": 100, "max_hours": 6, "efficiency_store": 0.9}
n.add("StorageUnit", "cells", bus="coast", carrier="battery", **cells)

plan = pr.assess(n, pr.set_from_network(n, 20)).plan
pr.plot.dispatch(plan).figure.savefig("dispatch.png")
pr.plot.margins(plan).figure.savefig("margins.png")
