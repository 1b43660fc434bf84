"""A certificate as labelled tables."""

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.monitored import MonitoredFlows
from pypsa_robust.grid.schedule import Schedule, flows_of, injections_of
from pypsa_robust.policy.certificate import Certificate, flows_and_ratings
from pypsa_robust.policy.follower_bounds import level_scale

_SHOWN = 1e-9
_CELLS = 2_000_000  # flows times slots at a time


def side_by_side(grid: Grid, level: str, parts: dict[str, tuple[pd.Index, Floats]]) -> pd.DataFrame:
    """Series by key in one table, without the empty ones and the margins of held Links."""
    tables = {}
    for key, (names, values) in parts.items():
        shown = ~grid.units.held_links if names is grid.units.labels else np.ones(len(names), bool)
        if shown.any():
            tables[key] = pd.DataFrame(values[:, shown] + 0.0, grid.snapshots, names[shown])
    return pd.concat(tables, axis=1, names=[level, "name"])


def schedule_table(grid: Grid, schedule: Schedule, imbalance: Floats | float = 0.0) -> pd.DataFrame:
    flows = flows_of(grid, injections_of(grid, schedule) + imbalance, schedule.phase_shift)
    units, linked = grid.units, grid.units.is_link
    parts = {
        "generator": (units.names[~linked], schedule.output[:, ~linked]),
        "source": (grid.sources.labels, schedule.supply),
        "store": (grid.stores.labels, schedule.power),
        "link": (units.names[linked], schedule.output[:, linked]),
        "branch": (grid.branches.labels, flows),
    }
    return side_by_side(grid, "kind", parts)


def margin_table(certificate: Certificate) -> pd.DataFrame:
    grid, margins = certificate.grid, certificate.margins
    parts = {name: (own, margins.series[name]) for name, own in margins.assets(grid).items()}
    return side_by_side(grid, "margin", parts)


def reserve_table(grid: Grid, schedule: Schedule) -> pd.DataFrame:
    """The units and stores that hold any."""
    units = grid.units
    kinds = [*np.where(units.is_link, "link", "generator"), *["store"] * len(grid.stores.names)]
    names = [*units.names, *grid.stores.labels]
    columns = pd.MultiIndex.from_arrays([kinds, names], names=["kind", "name"])
    table = pd.DataFrame(schedule.reserve.clip(0) + 0.0, grid.snapshots, columns)
    return table.loc[:, (table > 1e-7).any()].sort_index(axis=1)


def outage_table(certificate: Certificate) -> pd.DataFrame:
    """See `Plan.branch_outages`."""
    grid, labels = certificate.grid, certificate.grid.branches.labels
    outages, (values, rating) = grid.outages, flows_and_ratings(grid, certificate.schedule)
    rows: dict[str, tuple[str, object, float]] = {}
    count = max(_CELLS // max(len(grid) * len(labels), 1), 1)
    for first in range(0, len(outages), count):
        marked = np.zeros(outages.factors.shape, bool, order="F")
        marked[:, first : first + count] = True
        flows = MonitoredFlows.after(grid, marked)
        slack = -certificate.flows.after_outage.excess(flows, values, rating).max(axis=0)
        least = pd.Series(slack.min(axis=0))
        for outage, at in least.groupby(flows.outage).idxmin().items():
            where = labels[flows.branch[at]], grid.snapshots[slack[:, at].argmin()]
            row, name = (*where, max(least[at], 0.0) + 0.0), labels[outages.lost[outage]]
            rows[name] = min(row, rows.get(name, row), key=lambda own: own[2])
    asked = np.union1d(outages.lost, outages.islanding)
    table = pd.DataFrame(list(rows.values()), list(rows), ["branch", "snapshot", "slack"])
    table = table.reindex(labels[asked].rename("outage"))
    table.insert(0, "covered", np.isin(asked, outages.lost))
    return table


def _delivered(certificate: Certificate, area: Ints) -> Floats:
    """The MW that each unit gives an area for a MW of each base signal, (slot, unit, base)."""
    return certificate.policy.by_base()[0] * certificate.grid.area_gain[:, :, area]


def share_table(certificate: Certificate) -> pd.DataFrame:
    """Who takes each zone's signal. The ``paired store`` columns repeat the pairs' share."""
    grid, policy = certificate.grid, certificate.policy
    count, tables = len(policy.zones), {}
    units, base_zone, (net, alone) = grid.units, policy.classes.base_zone, policy.by_base()
    delivered = _delivered(certificate, policy.zones.area[base_zone])
    for zone, name in enumerate(policy.zones.names):
        own, area = np.flatnonzero(policy.pair_zone == zone), policy.zones.area[zone]
        here = grid.topology.area[grid.stores.bus] == area
        away = np.append(~units.is_link & (grid.area_gain[0, :, area] == 0), ~here)
        moved = np.hstack([net, alone])[:, :, base_zone == zone].sum(axis=2)
        paired = np.tile(policy.store[:, own].sum(axis=1), (len(grid), 1))
        parts = {
            "generator alone": (units.labels, delivered[:, :, zone] * ~units.is_link),
            "link": (units.labels, delivered[:, :, zone] * units.is_link),
            "paired generator": (units.labels, delivered[:, :, count + own].sum(axis=2)),
            "paired store": (grid.stores.labels, paired),
            "store alone": (grid.stores.labels, alone[:, :, zone] * here),
            "curtailment": (pd.Index([name]), policy.curtailed[:, [zone]]),
            "behind a link": (units.labels.append(grid.stores.labels)[away], moved[:, away]),
        }
        tables[name] = side_by_side(grid, "role", parts)
    table = pd.concat(tables, axis=1, names=["zone"])
    return table.loc[:, (table.abs() > _SHOWN).any()]


def pair_table(certificate: Certificate) -> pd.DataFrame:
    """The paper's virtual pairs, (35) to (38). η is a day's mean, each size a day's extreme."""
    grid, policy = certificate.grid, certificate.policy
    zones, units, stores = policy.zones, grid.units, grid.stores
    areas = np.append(zones.area, policy.pair_area(grid))
    generator, scale, rows = _delivered(certificate, areas), level_scale(grid), []

    def add(zone: int, unit: str, store: str, eta: Floats, **per_share: Floats) -> None:
        if eta.max() > _SHOWN:
            sizes = {k: (np.min if k == "p_min" else np.max)(eta * v) for k, v in per_share.items()}
            rows.append(
                {"source": zones.names[zone], "generator": unit, "store": store, "eta": eta.mean()}
                | sizes
            )

    for zone in range(len(zones)):
        signal = zones.signal[:, zone]
        span = {"p_min": signal.lower, "p_max": signal.upper}
        ramp, power = np.maximum(signal.rise, signal.fall), np.maximum(signal.upper, -signal.lower)
        for unit in np.flatnonzero(generator[:, :, zone].any(axis=0)):
            add(zone, units.labels[unit], "", generator[:, unit, zone], **span, ramp=ramp)
        here = grid.topology.area[stores.bus] == zones.area[zone]
        for store in np.flatnonzero((policy.store_alone[:, :, zone] > _SHOWN).any(axis=0) & here):
            eta = policy.store_alone[:, store, zone]
            add(zone, "", stores.labels[store], eta, power=power)
            rows[-1]["energy"] = scale[store] * (eta * signal.gap * grid.hours[:, 0]).sum()
        add(zone, "(curtailment)", "", policy.curtailed[:, zone], **span)
    for column, (pair, zone) in enumerate(zip(policy.pairs, policy.pair_zone, strict=True)):
        shares = generator[:, :, len(zones) + column]
        span = {"p_min": pair.envelope[0], "p_max": pair.envelope[1]}
        ramp, power = np.maximum(pair.rise, pair.fall), np.maximum(pair.discharge, pair.charge)
        for unit, store in np.argwhere(np.outer(shares.any(axis=0), policy.store[:, column] > 0)):
            name, partner = units.labels[unit], stores.labels[store]
            eta = shares[:, unit] * policy.weights[store, column]
            energy = scale[store] * (pair.ceiling - pair.floor)[1:]
            add(zone, name, partner, eta, **span, ramp=ramp, energy=energy, power=power)
    sizes = ["p_min", "p_max", "ramp", "energy", "power"]
    table = pd.DataFrame(rows, columns=["source", "generator", "store", "eta", *sizes])
    return table.astype(dict.fromkeys(["eta", *sizes], float)).fillna(dict.fromkeys(sizes, 0.0))
