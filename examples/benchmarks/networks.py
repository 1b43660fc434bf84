"""Public networks, each cut to a day and given a set."""

from pathlib import Path

import numpy as np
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


def italy(data: Path) -> Case:
    """The second day of the solved sector-coupled week."""
    n = pypsa.Network(data / "pypsa-eur" / "italy_sector.nc")
    days = n.snapshots.normalize()
    day = pr.operating_window(n, n.snapshots[days == days.unique()[1]])
    return day, pr.set_from_network(day, 15)


def many_units(seed: int = 0) -> Case:
    """A synthetic day on 39 buses, with 465 ramp-limited plants, 120 lossy stores and 78 farms."""
    rng, n, hours = np.random.default_rng(seed), pypsa.Network(), np.arange(24)
    uniform, buses = rng.uniform, pd.Index([f"bus {k}" for k in range(39)])
    n.set_snapshots(pd.date_range("2030-01-01", periods=24, freq="h"))

    def add(component: str, kind: str, count: int, **attrs: object) -> None:
        names = [f"{kind} {k}" for k in range(count)]
        at = buses if count == len(buses) else rng.choice(buses, count)
        series = {
            k: pd.DataFrame(v, n.snapshots, names) for k, v in attrs.items() if np.ndim(v) > 1
        }
        n.add(component, names, bus=list(at), carrier=kind, **(attrs | series))

    n.add("Bus", buses)
    ends = np.array([(k, k + step) for step in (1, 3) for k in range(39 - step)])
    lines = {"x": uniform(0.05, 0.2, len(ends)), "s_nom": uniform(1500, 4000, len(ends))}
    n.add(
        "Line",
        range(len(ends)),
        bus0=list(buses[ends[:, 0]]),
        bus1=list(buses[ends[:, 1]]),
        **lines,
    )
    daily = 1 - 0.2 * np.cos((hours - 4) * np.pi / 12) + 0.15 * np.exp(-((hours - 18) ** 2) / 6)
    add("Load", "load", 39, p_set=np.outer(daily, uniform(400, 1400, 39)))
    for kind, count, size, price, ramp in (
        ("nuclear", 10, (400, 700), (8, 12), (0.02, 0.05)),
        ("biomass", 155, (5, 60), (30, 60), (0.1, 0.4)),
        ("gas", 60, (200, 800), (60, 90), (0.3, 0.6)),
        ("engine", 240, (5, 50), (90, 200), (0.6, 1.0)),
    ):
        ramps = dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), uniform(*ramp, count))
        cost = {"p_nom": uniform(*size, count), "marginal_cost": uniform(*price, count)}
        add("Generator", kind, count, **cost, **ramps)
    wind = 0.4 + rng.normal(0, 0.03, (24, 1)).cumsum(0) + rng.normal(0, 0.02, (24, 39)).cumsum(0)
    sun = np.outer(np.sin((hours - 6) * np.pi / 12).clip(0).round(6), uniform(0.3, 0.6, 39))
    add("Generator", "wind", 39, p_nom=uniform(100, 1200, 39), p_max_pu=wind.clip(0.02, 1))
    add("Generator", "solar", 39, p_nom=uniform(50, 600, 39), p_max_pu=sun)
    power, duration = uniform(5, 100, 120), rng.choice([1.0, 2.0, 6.0], 120)
    losses = dict.fromkeys(("efficiency_store", "efficiency_dispatch"), uniform(0.85, 0.95, 120))
    half = {"state_of_charge_initial": power * duration / 2, "standing_loss": 0.001}
    add("StorageUnit", "store", 120, p_nom=power, max_hours=duration, **losses, **half)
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
