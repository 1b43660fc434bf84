"""Sets around the forecast that a network holds: of some percent, or of typical errors."""

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing, subject
from pypsa_robust.grid.branches import areas_of
from pypsa_robust.grid.carriers import carriers_of, is_wind_or_sun, on_electricity_bus
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.forecast import capacities_of, forecast_of
from pypsa_robust.grid.names import labels_for
from pypsa_robust.uncertainty import FittedUncertainty, UncertaintySet, set_from_percent
from pypsa_robust.uncertainty.fit import check_options
from pypsa_robust.uncertainty.typical import LOAD, calibrated, kind_of
from pypsa_robust.window.selection import lengths_of
from pypsa_robust.window.solution import NOISE

logger = logging.getLogger("pypsa_robust.window")
#: Per unit. Always forecasting half the capacity errs by no more, so more is in another unit.
_LARGEST_RMSE = 0.5


def set_from_network(
    n: pypsa.Network,
    percent: float | None = None,
    *,
    coverage: float | None = None,
    curtailment: bool = True,
    carriers: str | Collection[str] | None = None,
    loads: float | Mapping[str, float] | None = None,
    max_step: Any = None,
    max_error_step: Any = None,
    max_energy_below: Any = None,
    max_energy_above: Any = None,
) -> UncertaintySet:
    """The set within ± `percent` of a network's forecast of wind and sun, or of a `coverage`.

    A farm's bounds stay between its ``p_min_pu`` and its size. Inactive assets, generators of
    size zero and loads that are always zero are left out. The choice of sources is logged.

    Parameters
    ----------
    n
        A network whose farms have fixed sizes, such as one from `operating_window`.
    percent
        15 for ±15% on each generator.
    coverage
        In place of `percent`: the set of `typical_errors` that holds this share of horizons as
        long as the network's. It has its own step and energy limits.
    curtailment
        With `coverage`, as for `typical_errors`. Give False if the farms may not be curtailed.
    carriers
        The carriers of the uncertain generators. By default, those that name wind, solar or PV,
        except on heat buses. An empty list leaves all generators certain.
    loads
        The percentage for all loads on electricity buses, or a dict of percentages by carrier.
        A load without a carrier has that of its bus. By default, loads are certain.
        With `coverage`, True makes those on electricity buses uncertain.
    max_step, max_error_step, max_energy_below, max_energy_above
        With `percent`, as for `UncertaintySet`, in MW and MWh.

    Raises
    ------
    ValueError
        If a carrier is unknown, if no source is found, or if a farm is extendable.
    """
    generators, demand = _tables(n)
    limits = {"max_step": max_step, "max_error_step": max_error_step}
    limits |= {"max_energy_below": max_energy_below, "max_energy_above": max_energy_above}
    if (percent is None) == (coverage is None):
        raise TypeError("Give either percent, such as 15 for ±15%, or coverage, such as 0.9.")
    picked = _pick_farms(generators, carriers, needed=loads is None)
    if coverage is not None:
        if given := [name for name, limit in limits.items() if limit is not None]:
            raise ValueError(f"coverage sets its own limits. Leave out {given[0]}, or use percent.")
        errors = typical_errors(
            n,
            coverage,
            loads=False if loads is None else loads,  # type: ignore[arg-type]
            curtailment=curtailment,
            horizon=len(n.snapshots),
            carriers=carriers,
        )
        return errors.around(forecast_of(n, errors.sources))
    of_farms = np.where(picked, _checked(percent, "percent"), np.nan)
    percents = np.r_[of_farms, _load_percents(demand, loads)]
    by_source = pd.Series(percents, _labels(generators, demand)).dropna()
    forecast, capacity = forecast_of(n, by_source.index), capacities_of(n, by_source.index)
    band = set_from_percent(forecast, by_source.to_dict(), capacity=capacity)
    farms, lower = generators.where(picked), band.lower
    floor = _least_output(farms)
    raised = (lower.to_numpy()[:, : len(farms)] < floor).any(axis=0)
    own = lower.columns[: len(farms)][raised]
    lower[own] = np.maximum(lower[own], floor[:, raised])
    logger.info("%s", _summary(farms, len(by_source) - len(farms), raised))
    hours = n.snapshot_weightings["stores"]
    bounds = UncertaintySet(lower, band.upper, forecast=forecast, hours=hours, **limits)
    return bounds._with_loads(by_source.index[len(farms) :])


def typical_errors(
    n: pypsa.Network,
    coverage: float = 0.9,
    rmse: Mapping[str, float] | None = None,
    loads: bool = False,
    curtailment: bool = True,
    *,
    horizon: Any = "1D",
    carriers: str | Collection[str] | None = None,
) -> FittedUncertainty:
    """Day-ahead errors for a network's wind and sun, where there is no history to fit.

    The errors are synthetic, with a shape and a memory that were fitted to Elia's Belgian data.
    Nearby sites err together. The sets have energy limits, and in each synchronous area one
    total of the Generators and one of the Loads.

    Parameters
    ----------
    n
        A network whose farms have fixed or solved sizes. Those of size zero are left out.
    coverage
        The share of horizons in which every limit is to hold throughout.
    rmse
        By carrier, the root mean square error of the carrier's total over a year, per unit of
        its capacity: ``{"onwind": 0.08}``. ``"load"`` is that of all loads, per unit of their
        mean. The defaults are Elia's: 0.083 for wind, 0.036 for sun and 0.035 for load, and less
        where the sites are spread over much more than a small country. A lone farm errs more.
    loads
        Whether the loads on electricity buses are uncertain too.
    curtailment
        As for `fit_uncertainty`. Give False if the farms may not be curtailed.
    horizon
        A duration, rounded to snapshots of the mean length, or a number of snapshots.
    carriers
        As for `set_from_network`. One that is neither wind nor sun needs an `rmse`, and errs as
        wind does.

    Raises
    ------
    ValueError
        If a carrier is unknown, an RMSE is not per unit, or an extendable farm is not solved.
    """
    check_options(coverage, loads=loads, curtailment=curtailment)
    generators, demand = _tables(n)
    picked = _pick_farms(generators, carriers, needed=not loads, solved=True)
    uncertain = ~np.isnan(_load_percents(demand, 0 if loads else None))
    farms, used = generators.only(generators.names[picked]), demand.only(demand.names[uncertain])
    names = _labels(generators, demand)[np.r_[picked, uncertain]]
    weather, bus = forecast_of(n, names), np.r_[farms.bus(), used.bus()]
    buses, floor = n.c["Bus"].static, _least_output(farms).clip(0)
    branches = [Table(n, component, n.snapshots) for component in ("Line", "Transformer")]
    start, end = (np.concatenate([own.bus(at) for own in branches]) for at in ("bus0", "bus1"))
    area = areas_of(start, end, len(buses))
    sources = pd.DataFrame(
        {
            "carrier": [*farms.text("carrier"), *[LOAD] * len(used)],
            "kind": [*map(kind_of, farms.text("carrier")), *[LOAD] * len(used)],
            "size": np.r_[farms.size(), weather.iloc[:, len(farms) :].abs().mean()],
            "bus": bus,
            "area": buses.index[np.unique(area, return_index=True)[1][area[bus]]],
            "x": buses["x"].to_numpy(float)[bus],
            "y": buses["y"].to_numpy(float)[bus],
        },
        names,
    )
    minimum = [pd.Series(own, n.snapshots) if np.ptp(own) else own[0] for own in floor.T]
    minimum += [0.0 if own >= 0 else None for own in weather.iloc[:, len(farms) :].min()]
    capacity = [*capacities_of(n, names).values(), *[None] * len(used)]
    hours = lengths_of(n.snapshots, n.snapshot_weightings["stores"].to_numpy(float))
    given = _checked_rmse(rmse, sources, generators.text("carrier")[is_wind_or_sun(generators)])
    logger.info("%s", _summary(farms, len(used), floor.max(axis=0) > 0))
    return calibrated(
        sources.assign(rmse=given, minimum=_objects(minimum), capacity=_objects(capacity)),
        weather,
        pd.Series(hours, n.snapshots),
        coverage,
        horizon,
        curtailment,
    )


def _objects(entries: list[Any]) -> Any:
    return np.fromiter(entries, object)


def _tables(n: pypsa.Network) -> tuple[Table, Table]:
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    if n.has_scenarios or n.has_periods:
        raise ValueError(
            "The network has scenarios or investment periods. Pick one with "
            "operating_window(n, date, period=..., scenario=...)."
        )
    return Table(n, "Generator", n.snapshots), Table(n, "Load", n.snapshots)


def _labels(generators: Table, demand: Table) -> pd.Index:
    components = ["Generator"] * len(generators) + ["Load"] * len(demand)
    return labels_for(components, generators.names.append(demand.names))


def _checked_rmse(rmse: Any, sources: pd.DataFrame, wind_or_sun: Any) -> Floats:
    """Each source's given RMSE, or NaN. A carrier that was not built may be named too."""
    if not isinstance(rmse, Mapping | pd.Series | None):
        raise TypeError(
            f"rmse must be a dict by carrier, such as {{'onwind': 0.08}}, not {rmse!r}."
        )
    rmse, known = {} if rmse is None else dict(rmse), {*sources["carrier"], *wind_or_sun}
    if unknown := [carrier for carrier in rmse if carrier not in known]:
        raise ValueError(
            f"rmse names the unknown carrier {listing(unknown)}. Choose among {_all_of(known)}. "
            f"Other generators need carriers=[...], and {LOAD!r} needs loads=True."
        )
    for carrier, value in rmse.items():
        if not (isinstance(value, Real) and 0 < float(value) <= _LARGEST_RMSE):
            size = sources["size"][sources["carrier"] == carrier].sum()
            raise ValueError(
                f"rmse[{carrier!r}] is {value!r}, and must be per unit: above 0 and at most "
                f"{_LARGEST_RMSE}, such as 0.08. Divide a percentage by 100, and MW by the "
                f"{'mean load' if carrier == LOAD else 'capacity'}, {size:,.0f} MW."
            )
    if missing := sorted(set(sources["carrier"]) - {*rmse, *wind_or_sun, LOAD}):
        raise ValueError(
            f"There is no typical error for {listing(missing)}. Give one per unit of capacity: "
            f"typical_errors(n, carriers=[...], rmse={{{missing[0]!r}: 0.05}})."
        )
    return np.array([rmse.get(carrier, np.nan) for carrier in sources["carrier"]], float)


def _checked(percent: Any, what: str) -> float:
    is_number = isinstance(percent, Real) and not isinstance(percent, bool)
    if not (is_number and 0 <= float(percent) < np.inf):
        raise ValueError(f"{what} must be a number from 0, such as 15 for ±15%, not {percent!r}.")
    return float(percent)


def _all_of(carriers: Any) -> str:
    known = sorted(set(carriers))
    return listing(known, len(known)) or "none"


def _pick_farms(
    generators: Table, carriers: str | Collection[str] | None, needed: bool, solved: bool = False
) -> Bools:
    """Mark the uncertain generators. With `solved`, a solution may give their sizes."""
    own = generators.text("carrier")
    there = f"The active generators have the carriers {_all_of(own)}."
    if carriers is None:
        picked, what = is_wind_or_sun(generators), "wind or solar generator"
    else:
        carriers = [carriers] if isinstance(carriers, str) else list(carriers)
        if unknown := [carrier for carrier in carriers if carrier not in set(own)]:
            raise ValueError(f"carriers names the unknown {listing(unknown)}. {there}")
        picked, what = np.isin(own, carriers), "generator of those carriers"
    extendable, n = generators.flag("p_nom_extendable"), generators.n
    solved = solved and bool(n.is_solved or (generators.static["p_nom_opt"] > 0).any())
    if (wrong := picked & extendable).any() and not solved:
        raise ValueError(
            f"{subject('Generator', generators.names[wrong], 'is')} extendable, and a set is in "
            "MW. Take a day of the solved network with operating_window(n, date), which fixes "
            "sizes."
        )
    size = generators.size()
    if (wrong := picked & np.isinf(size)).any():
        raise ValueError(f"p_nom of Generator {listing(generators.names[wrong])} must be finite.")
    picked = picked & (size > 0) & ~(extendable & (size < NOISE))
    if not picked.any() and (needed or carriers != []):
        raise ValueError(
            f"There is no {what} with a size above zero. {there} Choose among them with "
            "carriers=[...], or give carriers=[] and loads= for uncertain loads alone."
        )
    return picked


def _load_percents(demand: Table, loads: float | Mapping[str, float] | None) -> Floats:
    """The percentage of each load, or NaN where it is certain."""
    percents = np.full(len(demand), np.nan)
    if loads is None:
        return percents
    own = carriers_of(demand).to_numpy()
    there = f"The active loads have the carriers {_all_of(own)}."
    if isinstance(loads, Mapping):
        if unknown := [carrier for carrier in loads if carrier not in set(own)]:
            raise ValueError(f"loads names the unknown carrier {listing(unknown)}. {there}")
        for carrier, percent in loads.items():
            percents[own == carrier] = _checked(percent, f"loads[{carrier!r}]")
        what = "of those carriers"
    else:
        percents[on_electricity_bus(demand)] = _checked(loads, "loads")
        what = "on an electricity bus"
    percents[~demand.series("p_set").any(axis=0)] = np.nan
    if np.isnan(percents).all():
        raise ValueError(
            f"There is no load {what} that is ever other than zero. {there} Choose among them "
            "with loads={carrier: percent}."
        )
    return percents


def _least_output(farms: Table) -> Floats:
    """The MW that each farm must give. A ``p_min_pu`` equal to ``p_max_pu`` takes what comes."""
    least, most = farms.series("p_min_pu"), farms.series("p_max_pu")
    return np.where(least < most - 1e-9, least.clip(0) * farms.size(), -np.inf)


def _summary(farms: Table, loads: int, raised: Bools) -> str:
    counts = pd.Series(farms.text("carrier")).value_counts()
    parts = [f"{carrier} ({count})" for carrier, count in counts.items()]
    parts += [f"loads ({loads})"] if loads else []
    text = f"The uncertain sources are {', '.join(parts)}. Everything else is taken as certain."
    if raised.any():
        text += f" p_min_pu raises the lower bound of {listing(farms.names[raised], 3)}."
    return text
