"""Public networks, each cut to a day and given a set."""

from pathlib import Path

import pandas as pd
import pypsa
from common import QUIET

import pypsa_robust as pr

Case = tuple[pypsa.Network, pr.UncertaintySet]
EUROPEAN_RAMPS = {"nuclear": 0.05, "lignite": 0.1, "coal": 0.15, "CCGT": 0.4}
GERMAN_RAMPS = {"Nuclear": 0.05, "Brown Coal": 0.15, "Waste": 0.15, "Hard Coal": 0.25, "Gas": 0.6}
_FUELLED = ["CCGT", "OCGT", "biomass", "coal", "lignite", "nuclear", "oil"]
#: The public networks, each with its file and the day that is certified.
PUBLIC = {
    "PyPSA-Eur, 6 clusters": ("pypsa-eur/base_s_6_elec_lvopt_.nc", "2013-03-02"),
    "France, solved 6-hourly": ("pypsa-eur/france_80_week.nc", "2013-01-02"),
    "SciGRID-DE": ("pypsa/scigrid-de.nc", "2011-01-01"),
    "Three countries": ("pypsa-eur/base_s_4_elec.nc", "2013-03-02"),
    "ac-dc-meshed": ("pypsa/ac-dc-meshed.nc", "2015-01-01"),
    "model-energy": ("pypsa/model-energy.nc", "2019-01-02"),
}
_SIZES = {"generators": "p", "links": "p", "storage_units": "p", "stores": "e", "lines": "s"}


def limit_ramps(n: pypsa.Network, by_carrier: dict[str, float]) -> None:
    for way in ("up", "down"):
        n.generators[f"ramp_limit_{way}"] = n.generators.carrier.map(by_carrier).astype(float)


def at_given_sizes(path: Path, day: str | slice) -> pypsa.Network:
    """Some snapshots of a PyPSA-Eur network, with stores half full and not cyclic."""
    n = pypsa.Network(path)
    n.set_snapshots(pd.Series(0, n.snapshots).loc[day].index)
    for table, letter in _SIZES.items():
        getattr(n, table)[f"{letter}_nom_extendable"] = False
    units = n.storage_units
    units["state_of_charge_initial"] = units.p_nom * units.max_hours / 2
    n.stores["e_initial"] = n.stores.e_nom / 2
    units["cyclic_state_of_charge"] = n.stores["e_cyclic"] = False
    return n


def solved_week(path: Path) -> pypsa.Network:
    """The network, after a plain solve of its first week if its sizes are open.

    A large one is solved in steps of six hours, as PyPSA-Eur's users do.
    """
    n = pypsa.Network(path)
    if n.is_solved or not n.generators.p_nom_extendable.any():
        return n
    n.set_snapshots(n.snapshots[n.snapshots < n.snapshots[0] + pd.Timedelta(days=7)])
    if len(n.buses) > 100:
        n = n.cluster.temporal.resample("6h")
    outcome = n.optimize(solver_options={"solver": "ipm", "time_limit": 900.0}, **QUIET)
    if outcome != ("ok", "optimal"):
        raise RuntimeError(f"The plain solve of {path.name} ended as {outcome}.")
    return n


def scigrid(data: Path, percent: float = 15, ramps: bool = False) -> Case:
    n = pypsa.Network(data / "pypsa" / "scigrid-de.nc")
    if ramps:
        limit_ramps(n, GERMAN_RAMPS)
    return n, pr.set_from_network(n, percent)


def three_countries(data: Path, day: str | slice = "2013-11-12") -> Case:
    n = at_given_sizes(data / "pypsa-eur" / "base_s_4_elec.nc", day)
    limit_ramps(n, EUROPEAN_RAMPS)
    return n, pr.set_from_network(n, 20)


def france(data: Path, ramps: bool = False, day: str = "2013-01-01") -> Case:
    n = at_given_sizes(data / "pypsa-eur" / "france_80_week.nc", day)
    if ramps:
        limit_ramps(n, EUROPEAN_RAMPS)
    return n, pr.set_from_network(n, 15)


def plants_as_links(n: pypsa.Network) -> pypsa.Network:
    """The same system, with each fuelled plant a Link from its fuel's bus and into a CO2 Store."""
    n = n.copy()
    plants = n.generators[n.generators.carrier.isin(_FUELLED)]
    fuels = [f"{carrier} fuel" for carrier in plants.carrier.unique()]
    n.add("Bus", [*fuels, "co2"], carrier=[*["fuel"] * len(fuels), "co2"])
    n.add("Generator", fuels, bus=fuels, p_nom=1e7, carrier="fuel")
    n.add("Store", "co2", bus="co2", e_nom=1e9)
    shared = ["carrier", "efficiency", "ramp_limit_up", "ramp_limit_down"]
    most = n.get_switchable_as_dense("Generator", "p_max_pu")[plants.index]
    n.remove("Generator", plants.index)
    n.add(
        "Link",
        plants.index,
        bus0=plants.carrier + " fuel",
        bus1=plants.bus,
        bus2="co2",
        efficiency2=plants.carrier.map(n.carriers.co2_emissions),
        p_nom=plants.p_nom / plants.efficiency,
        p_max_pu=most,
        marginal_cost=plants.marginal_cost * plants.efficiency,
        **plants[shared],
    )
    return n
