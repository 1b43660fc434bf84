"""Read the certain generators and the Links as one kind of unit."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools, Floats, Ints
from pypsa_robust.errors import listing, subject, warn
from pypsa_robust.grid.components import Table, settled_roles
from pypsa_robust.grid.cost_curves import cost_lines, price_range, within_curves
from pypsa_robust.grid.links import opposed_links, read_ports
from pypsa_robust.grid.model import Units
from pypsa_robust.grid.names import chosen
from pypsa_robust.options import Options
from pypsa_robust.validate._shedding import penalties
from pypsa_robust.validate._tables import Assets


def read_units(
    generators: Table,
    links: Table,
    capacity: Ints,
    picked: Bools | None,
    responding: Bools,
    options: Options,
) -> Units:
    """`picked` marks the generators that ``units=`` names, if it is given."""
    count, sign = len(generators), generators.number("sign")
    asked = options.load_shedding | (np.zeros(count, bool) if picked is None else picked)
    sheds = np.append(_held_at_zero(generators, asked), np.zeros(len(links), bool))
    wanted = np.append((sign > 0) & (True if picked is None else picked), responding)
    is_link, parts = np.arange(len(sheds)) >= count, [_limits(generators), _limits(links)]
    both = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
    both["lower"][:, sheds] = both["upper"][:, sheds] = 0.0
    pinned = sheds | ~np.isnan(both["set_point"]).all(axis=0) | (is_link & ~wanted)
    link, bus, gain = read_ports(links)
    trips, quick = (_named(generators, links, options, x) for x in ("unit_outages", "quick_start"))
    if (wrong := quick & (pinned | ~both["committable"])).any():
        raise ValueError(
            f"quick_start names {listing(generators.names.append(links.names)[wrong])}, which "
            "real time cannot start. It must be committable and without p_set, and a Link must "
            "respond, by links=."
        )
    shared = links.names.isin(generators.names)
    return Units(
        labels=generators.names.append(links.names.where(~shared, "Link:" + links.names)),
        names=generators.names.append(links.names),
        is_link=is_link,
        port_unit=np.append(np.arange(count), count + link),
        port_bus=np.append(generators.bus(), bus),
        port_gain=np.hstack([np.tile(sign, (len(gain), 1)), gain]),
        opposed=tuple((count + there, count + back) for there, back in opposed_links(links)),
        capacity=capacity,
        takes_part=wanted & ~pinned,
        budgeted=np.zeros(len(sheds), bool),
        pinned=pinned,
        sheds=sheds,
        trips=trips,
        starts_quickly=quick,
        **both,
    )


def looks_like_shedding(table: Table) -> tuple[Bools, Bools]:
    """Find the penalties for shedding load or dumping power: those named so, and the others."""
    generators = Assets(table.n, "Generator")
    among = pd.Index(generators.names).isin(table.names)
    named, dear = penalties(generators, among)
    return named[among], dear[among]


def _held_at_zero(table: Table, asked: Bools) -> Bools:
    """Mark the load-shedding generators that the user has not `asked` to run."""
    if "shedding" in (roles := settled_roles(table.n)):
        return np.asarray(table.names.isin(roles["shedding"]) & ~asked)
    named, dear = looks_like_shedding(table)
    if (guessed := dear & ~asked).any():
        warn(
            f"{subject('Generator', table.names[guessed], 'is')} priced like load shedding, and "
            "so held at zero. For a real unit, pass load_shedding=True or name it in units.",
        )
    return (named | dear) & ~asked


def _named(generators: Table, links: Table, options: Options, option: str) -> Bools:
    among, names = {"Generator": generators.names, "Link": links.names}, getattr(options, option)
    what = f"{option}, which is not for uncertain generators or a battery's Links,"
    return np.concatenate(list(chosen(() if names is None else names, among, what).values()))


def _limits(table: Table) -> dict[str, Any]:
    """The attributes that generators and Links have in common."""
    ramp_up, start_up = ramp_limits(table, "ramp_limit_up", "ramp_limit_start_up")
    ramp_down, shut_down = ramp_limits(table, "ramp_limit_down", "ramp_limit_shut_down")
    lower, upper = table.series("p_min_pu"), table.series("p_max_pu")
    committable = table.flag("committable")
    up, down = table.number("up_time_before"), table.number("down_time_before")
    was_on = ((down <= 0) & (up > 0)) | ~committable
    table.refuse((lower > upper + 1e-9) & ~committable, "p_min_pu is above p_max_pu", "Lower it.")
    lower, upper = within_curves(table, lower, upper)
    table.refuse(
        (lower > upper + 1e-9) & ~committable,
        "p_min_pu to p_max_pu lies outside the piecewise marginal_cost",
        "Extend the curve.",
    )
    return {
        "committable": committable,
        "lower": lower,
        "upper": upper,
        "ramp_up": ramp_up,
        "ramp_down": ramp_down,
        "start_up": start_up,
        "shut_down": shut_down,
        "min_up": table.number("min_up_time"),
        "min_down": table.number("min_down_time"),
        "status_before": was_on.astype(float),
        "time_before": np.where(down > 0, down, np.where(up > 0, up, np.inf)),
        "output_before": np.where(was_on, table.number("p_init", optional=True), 0.0),
        "set_point": table.series("p_set", optional=True),
        "price": price_range(table)[1],
        "cost_lines": cost_lines(table, lower, upper),
        "quadratic_price": table.series("marginal_cost_quadratic"),
        "stand_by_price": np.nan_to_num(table.series("stand_by_cost", optional=True)),
        "start_cost": np.nan_to_num(table.number("start_up_cost", optional=True)),
        "stop_cost": np.nan_to_num(table.number("shut_down_cost", optional=True)),
    }


def ramp_limits(table: Table, running: str, switching: str) -> tuple[Floats, Floats]:
    """PyPSA has no limit where both attributes are NaN, and takes 1 for either alone."""
    run, switch = table.series(running, optional=True), table.number(switching, optional=True)
    free = np.isnan(run) & np.isnan(switch)
    return np.where(free, np.inf, np.where(np.isnan(run), 1.0, run)), np.nan_to_num(switch, nan=1.0)
