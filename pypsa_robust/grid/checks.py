"""Refuse what the guarantee does not cover, and warn of what binds only the schedule."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.errors import ScheduleOnlyWarning, UnsupportedFeatureError, listing, warn
from pypsa_robust.grid.components import NOMINAL, Table
from pypsa_robust.grid.cost_curves import PRICED, has_curve
from pypsa_robust.uncertainty.inputs import check_snapshots

PLAIN_VALUE = "Give one number or a series."
_ONE_SIZE = "Give it one size, as pypsa_robust.operating_window(n, day) does after a solve."


def refuse(table: Table, wrong: Any, feature: str, cure: str) -> None:
    if np.any(wrong):
        raise UnsupportedFeatureError(
            f"{feature} is not supported: {table.component} {listing(table.names[wrong])}. {cure}"
        )


def check_model_kind(n: pypsa.Network) -> None:
    """Refuse the kinds of network and model in which a snapshot is not one known moment."""
    if n.has_scenarios:
        raise UnsupportedFeatureError(
            "Scenarios are not supported. Take one with pypsa_robust.operating_window(n, day, "
            "scenario=name)."
        )
    if isinstance(n.snapshots, pd.MultiIndex):
        raise UnsupportedFeatureError(
            "Investment periods (multi_investment_periods) are not supported. Take a day of "
            "one with pypsa_robust.operating_window(n, day, period=year)."
        )


def check_built_model(n: pypsa.Network) -> None:
    """Refuse the options of `n.optimize` that change the physics."""
    check_model_kind(n)
    variables = n.model.variables
    if any(f"{c}-loss" in variables for c in ("Line", "Transformer")):
        raise UnsupportedFeatureError(
            "transmission_losses is not supported. Leave it out, or add the losses as load."
        )
    for name in ("Generator-status", "Link-status"):
        if name in variables and not any(variables[name].attrs[k] for k in ("binary", "integer")):
            raise UnsupportedFeatureError(
                "linearized_unit_commitment is not supported: fractional statuses certify "
                "nothing. Leave it out."
            )


def check_time(n: pypsa.Network) -> None:
    check_snapshots(snapshots := n.snapshots, "The network")
    hours = n.snapshot_weightings["stores"].loc[snapshots].to_numpy(float)
    if (wrong := ~(np.isfinite(hours) & (hours > 0))).any():
        raise ValueError(
            f"The snapshot weightings for stores are {hours[wrong][0]} at {snapshots[wrong][0]}. "
            "Set them to each snapshot's length in hours."
        )
    if isinstance(snapshots, pd.DatetimeIndex) and len(snapshots) > 1:
        apart = np.asarray((snapshots[1:] - snapshots[:-1]).total_seconds()) / 3600
        if (wrong := ~np.isclose(hours[:-1], apart, rtol=1e-3)).any():
            lengths = (
                f"{apart[0]:g}"
                if np.allclose(apart, apart[0])
                else 'n.snapshots.to_series().diff().shift(-1).ffill() / pd.Timedelta("1h")'
            )
            raise ValueError(
                f"The snapshot weightings disagree with the timestamps: {snapshots[:-1][wrong][0]} "
                f"lasts {apart[wrong][0]:g} h but its 'stores' weighting is "
                f"{hours[:-1][wrong][0]:g}. If time jumps there, as between typical days, take "
                "one with pypsa_robust.operating_window(n, day). "
                "Otherwise give each snapshot its length in hours, and "
                "check that the 'objective' and 'generators' weightings are as you mean them: "
                f'n.snapshot_weightings["stores"] = {lengths}'
            )


def check_features(n: pypsa.Network, snapshots: pd.Index) -> None:
    processes = Table(n, "Process", snapshots)
    refuse(processes, np.ones(len(processes), bool), "The Process component", "Use a Link.")
    for component in ("Generator", "Link"):
        table = Table(n, component, snapshots)
        committable = table.flag("committable")
        refuse(table, table.flag("maintainable"), "maintainable", "Put the outage in p_max_pu.")
        for wrong, feature in (
            (table.flag("p_nom_extendable"), "p_nom_extendable"),
            (table.number("p_nom_mod") > 0, "p_nom_mod"),
            (np.isinf(table.number("p_nom")), "an infinite p_nom"),
        ):
            refuse(table, committable & wrong, f"committable with {feature}", _ONE_SIZE)
    links = Table(n, "Link", snapshots)
    for attr in links.static.filter(regex=r"^delay\d*$"):
        refuse(links, links.number(attr, optional=True) > 0, attr, "Set it to 0.")
    for component in ("StorageUnit", "Store"):
        table = Table(n, component, snapshots)
        refuse(table, table.number("sign") != 1, "A sign other than 1", "Give its data in MW.")
        if "committable" in table.static:
            marked = table.static["committable"].fillna(False).to_numpy(bool)
            refuse(table, marked, "committable", "Remove it, or commit a Link to the store.")
    for component in PRICED:
        _check_curves(Table(n, component, snapshots))


def _check_curves(table: Table) -> None:
    for attr in table.n.c[table.component].piecewise:
        if attr not in ("capital_cost", "marginal_cost"):
            refuse(table, has_curve(table, attr), f"A piecewise {attr}", PLAIN_VALUE)
    nominal, curved = NOMINAL[table.component], has_curve(table)
    size = table.number(nominal, optional=True)
    for wrong, feature in (
        (table.flag(f"{nominal}_extendable"), f"{nominal}_extendable"),
        ((size == 0) | np.isinf(size), f"a zero or infinite {nominal}"),
    ):
        cure = "The curve is per unit of one fixed size. Give that, or a plain marginal_cost."
        refuse(table, curved & wrong, f"A piecewise marginal_cost with {feature}", cure)


def warn_of_schedule_limits(n: pypsa.Network, snapshots: pd.Index, held: bool) -> None:
    generators = Table(n, "Generator", snapshots)
    least, most = (generators.number(x, optional=True) for x in ("e_sum_min", "e_sum_max"))
    binds = (least > 0) | (np.isfinite(least) & (generators.series("p_min_pu") < 0).any(axis=0))
    limits = [(generators, "e_sum_min", binds), (generators, "e_sum_max", np.isfinite(most))]
    overall = Table(n, "GlobalConstraint", snapshots)
    operational = np.isin(overall.text("type"), ["primary_energy", "operational_limit"])
    limits.append((overall, "The limit", operational))
    limits = [] if held else limits
    for component, attr in (("StorageUnit", "state_of_charge_set"), ("Store", "e_set")):
        table = Table(n, component, snapshots)
        limits.append((table, attr, table.is_set(attr)))
    for table, attr, given in limits:
        if given.any():
            cure = "final_level=" if attr.endswith("_set") else "hold_budgets=True"
            warn(
                f"{attr} of {table.component} {listing(table.names[given])} binds the forecast "
                f"schedule only, and errors may break it in real time. {cure} holds on every path.",
                ScheduleOnlyWarning,
            )
