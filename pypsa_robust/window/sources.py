"""A set of some percent around the forecast that a network holds."""

import logging
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.errors import listing, subject
from pypsa_robust.grid.carriers import carriers_of, is_wind_or_sun, on_electricity_bus
from pypsa_robust.grid.components import Table
from pypsa_robust.grid.forecast import capacities_of, forecast_of
from pypsa_robust.grid.names import labels_for
from pypsa_robust.uncertainty import UncertaintySet, set_from_percent

logger = logging.getLogger("pypsa_robust.window")


def set_from_network(
    n: pypsa.Network,
    percent: float,
    *,
    carriers: str | Collection[str] | None = None,
    loads: float | Mapping[str, float] | None = None,
    max_step: Any = None,
    max_error_step: Any = None,
) -> UncertaintySet:
    """The set within ± `percent` of a network's forecast of wind and sun.

    A farm's bounds stay between its ``p_min_pu`` and its size. Inactive assets, generators of
    size zero and loads that are always zero are left out. The choice of sources is logged.

    Parameters
    ----------
    n
        A network whose farms have fixed sizes, such as one from `operating_window`.
    percent
        15 for ±15% on each generator.
    carriers
        The carriers of the uncertain generators. By default, those that name wind, solar or PV,
        except on heat buses. An empty list leaves all generators certain.
    loads
        The percentage for all loads on electricity buses, or a dict of percentages by carrier.
        A load without a carrier has that of its bus. By default, loads are certain.
    max_step, max_error_step
        As for `UncertaintySet`, in MW.

    Raises
    ------
    ValueError
        If a carrier is unknown, if no source is found, or if a farm is extendable.
    """
    if not isinstance(n, pypsa.Network):
        raise TypeError(f"n must be a pypsa.Network, not {type(n).__name__}.")
    if n.has_scenarios or n.has_periods:
        raise ValueError(
            "The network has scenarios or investment periods. Pick one with "
            "operating_window(n, date, period=..., scenario=...)."
        )
    generators, demand = Table(n, "Generator", n.snapshots), Table(n, "Load", n.snapshots)
    picked = _pick_farms(generators, carriers, needed=loads is None)
    of_farms = np.where(picked, _checked(percent, "percent"), np.nan)
    percents = np.r_[of_farms, _load_percents(demand, loads)]
    components = ["Generator"] * len(generators) + ["Load"] * len(demand)
    labels = labels_for(components, generators.names.append(demand.names))
    by_source = pd.Series(percents, labels).dropna()
    forecast, capacity = forecast_of(n, by_source.index), capacities_of(n, by_source.index)
    band = set_from_percent(forecast, by_source.to_dict(), capacity=capacity)
    farms, lower = generators.where(picked), band.lower
    floor = _least_output(farms)
    raised = (lower.to_numpy()[:, : len(farms)] < floor).any(axis=0)
    own = lower.columns[: len(farms)][raised]
    lower[own] = np.maximum(lower[own], floor[:, raised])
    logger.info("%s", _summary(farms, len(by_source) - len(farms), raised))
    bounds = UncertaintySet(lower, band.upper, max_step, max_error_step, forecast=forecast)
    return bounds._with_loads(by_source.index[len(farms) :])


def _checked(percent: Any, what: str) -> float:
    is_number = isinstance(percent, Real) and not isinstance(percent, bool)
    if not (is_number and 0 <= float(percent) < np.inf):
        raise ValueError(f"{what} must be a number from 0, such as 15 for ±15%, not {percent!r}.")
    return float(percent)


def _all_of(carriers: Any) -> str:
    known = sorted(set(carriers))
    return listing(known, len(known)) or "none"


def _pick_farms(generators: Table, carriers: str | Collection[str] | None, needed: bool) -> Bools:
    own = generators.text("carrier")
    there = f"The active generators have the carriers {_all_of(own)}."
    if carriers is None:
        picked, what = is_wind_or_sun(generators), "wind or solar generator"
    else:
        carriers = [carriers] if isinstance(carriers, str) else list(carriers)
        if unknown := [carrier for carrier in carriers if carrier not in set(own)]:
            raise ValueError(f"carriers names the unknown {listing(unknown)}. {there}")
        picked, what = np.isin(own, carriers), "generator of those carriers"
    if (wrong := picked & generators.flag("p_nom_extendable")).any():
        raise ValueError(
            f"{subject('Generator', generators.names[wrong], 'is')} extendable, and a set is in "
            "MW. Take a day of the solved network with operating_window(n, date), which fixes "
            "sizes."
        )
    size = generators.number("p_nom")
    if (wrong := picked & np.isinf(size)).any():
        raise ValueError(f"p_nom of Generator {listing(generators.names[wrong])} must be finite.")
    picked = picked & (size > 0)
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
    return np.where(least < most - 1e-9, least.clip(0) * farms.number("p_nom"), -np.inf)


def _summary(farms: Table, loads: int, raised: Bools) -> str:
    counts = pd.Series(farms.text("carrier")).value_counts()
    parts = [f"{carrier} ({count})" for carrier, count in counts.items()]
    parts += [f"loads ({loads})"] if loads else []
    text = f"The uncertain sources are {', '.join(parts)}. Everything else is taken as certain."
    if raised.any():
        text += f" p_min_pu raises the lower bound of {listing(farms.names[raised], 3)}."
    return text
