"""What keeps a window from emptying the stores: a target level, or a value of stored energy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import Bools, Floats, product
from pypsa_robust.errors import first_cell
from pypsa_robust.grid.carriers import carriers_of, on_electricity_bus
from pypsa_robust.grid.components import LEVELS, Table
from pypsa_robust.grid.cost_curves import price_range
from pypsa_robust.grid.limits import widest_limits
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.names import resolve
from pypsa_robust.rac.constraints.endings import Endings
from pypsa_robust.uncertainty.inputs import as_floats, as_table
from pypsa_robust.window.solution import NOISE, Solution

ByStore: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, Any]
#: A plan's first price for missing a target, as a multiple of the dearest way of storing a MWh.
_PENALTY = 2.0
#: The part of its marginal value in the solution at which a window's surplus is counted.
_KEPT_VALUE = 0.9
#: No store's target counts for less than this part of another's.
_LEAST_WORTH = 0.02
#: A store is seasonal if no window moves it by this part of its highest level.
_SEASONAL = 0.5


@dataclass(frozen=True, eq=False)
class StoreTargets:
    """Series (slot, store), for a window that ends with that slot."""

    level: Floats  # −∞ for none
    value: Floats
    floor: Floats  # raises that level, without entering a checkpoint's digest
    ceiling: Floats
    penalty: Floats  # by store
    is_seasonal: Bools  # by store: whether its target comes before the margins
    is_priced: bool = False  # whether the penalties are known to be enough

    @classmethod
    def of(cls, grid: Grid, usual: tuple[Floats, ...], levels: Any, values: Any, ends: Any) -> Self:
        """The user's levels and values replace the `usual` ones. Only the `ends` need any."""
        stores, limits, (usual_level, floor, ceiling) = grid.stores, widest_limits(grid), usual
        if isinstance(values, Real):
            values = dict.fromkeys(stores.labels[np.isfinite(usual_level).any(axis=0)], values)
        value = _by_store(grid, values, ends, "storage_value", "a price per MWh")
        level = _by_store(grid, levels, ends, "target_levels", "a level in MWh")
        if (wrong := level > limits.level_upper.max(axis=0) * (1 + 1e-6) + 1e-4).any():
            where = first_cell(wrong, grid.snapshots, stores.labels)
            raise ValueError(f"target_levels is above the capacity of {where}. Give MWh within it.")
        ours = np.isnan(level) & np.isnan(value)
        level = np.where(ours, usual_level, np.where(np.isnan(level), -np.inf, level))
        level = np.minimum(np.maximum(level, _needed_later(grid)), limits.level_upper)
        floor = np.where(ours, floor.clip(level, limits.level_upper), level)
        ceiling = np.where(ours, np.maximum(ceiling, floor), np.inf)
        price = _PENALTY * dearest_price(grid) * (grid.weights / grid.hours).max()
        penalty = price / _least_efficiency(grid) / stores.level_per_store.min(axis=0).clip(max=1)
        return cls(
            level, np.nan_to_num(value), floor, ceiling, penalty, np.zeros(len(penalty), bool)
        )

    def at_solved_values(self, values: Floats, guessed: Floats) -> Self:
        """Steer by the solution's marginal `values` too, or by those `guessed` where it has none.

        A window then keeps a surplus that the solution would have kept, but does not buy one. The
        penalties are in proportion to the mean values, so that no store is emptied, at a loss, to
        fill another.
        """
        worth = np.abs(np.where(values.any(axis=0), values, guessed))
        if not worth.any():
            return self
        usual = worth.mean(axis=0).clip(_LEAST_WORTH * worth.mean(axis=0).max())
        penalty = _PENALTY * usual * (worth / usual).max()
        return replace(self, value=_KEPT_VALUE * values, penalty=penalty, is_priced=True)

    def sparing_seasonal(self, levels: Floats, slots: int) -> Self:
        """Put first the targets of the stores whose `levels` no window of `slots` moves by much."""
        slots = min(slots, len(levels) - 1)
        moved = np.abs(levels[slots:] - levels[: len(levels) - slots]).max(axis=0)
        return replace(self, is_seasonal=moved < _SEASONAL * levels.max(axis=0))

    def endings(self, window: Grid, last: int, firmness: float = 1.0) -> Endings:
        band = self.floor[last], self.ceiling[last]
        return Endings(
            window.stores.initial,
            *band,
            self.penalty * firmness,
            self.value[last],
            self.is_seasonal & np.isfinite(band[0]),
        )


def usual_targets(n: pypsa.Network, grid: Grid, solution: Solution | None) -> tuple[Floats, ...]:
    """The `level`, `floor` and `ceiling` of `StoreTargets`, unless the user says otherwise.

    A store that is refilled keeps the solution's level, or else its first. Any other keeps what the
    rest of the solution takes from it, or else is drawn down evenly. Likewise, a store of waste
    keeps the room that the solution still fills, or else fills evenly.
    """
    stores, limits = grid.stores, widest_limits(grid)
    lower, upper = limits.level_lower, limits.level_upper
    tables = [Table(n, component, n.snapshots) for component in LEVELS]
    charges = (stores.charge + stores.inflow > 0)[:, stores.is_unit].any(axis=0)
    wired = np.append(charges, on_electricity_bus(tables[1]))
    forwards, backwards, drawn = (x & ~stores.is_unit for x in _flows_around(grid))
    carbon = np.concatenate([carriers_of(x).str.contains("co2", case=False) for x in tables])
    carbon, fed = carbon.astype(bool), forwards | backwards

    def evenly_to(last: Floats) -> Floats:
        gone = np.cumsum(grid.hours, axis=0) / grid.hours.sum()
        return stores.initial + (last - stores.initial) * gone

    def least_from_now(spare: Floats) -> Floats:
        return np.minimum.accumulate(spare[::-1], axis=0)[::-1]

    def floors(refills: Bools) -> Floats:
        course = solved
        if course is None:
            ends = n.meta.get("pypsa_robust", {}).get("final_levels", {})
            last = np.where(refills | np.isinf(lower[-1]), stores.initial, lower[-1])
            course = evenly_to(np.array(list(map(ends.get, stores.labels, last))))
        return course - np.where(refills, 0.0, least_from_now(course - lower))

    refills = wired | (stores.charger != "")
    waste, solved = carbon | (fed & ~drawn & ~refills), None
    if solution is None:
        floor = np.where(carbon, -np.inf, floors(refills | fed))
        ceiling = np.where(waste, evenly_to(upper[-1]), np.inf)
    else:
        solved, stop = solved_levels(n, solution), solution.where.period_rows.stop
        later = solved_levels(n, solution, range(solution.where.rows.stop - 1, stop))
        refills |= fed | (np.diff(solved, axis=0) > NOISE).any(axis=0)
        spare = np.minimum(least_from_now(solved - lower), later.min(axis=0) - lower[-1])
        room = np.minimum(least_from_now(upper - solved), upper[-1] - later.max(axis=0))
        floor = solved - np.where(refills & ~waste, 0.0, spare.clip(0))
        ceiling = np.where(waste, solved + room.clip(0), np.inf)
        ceiling = np.where(_needs_room(grid, tables, solution, solved), solved, ceiling)
    return np.where(carbon, -np.inf, floors(wired | forwards)), floor, ceiling


def solved_levels(n: pypsa.Network, solution: Solution, rows: range | None = None) -> Floats:
    """The levels that the solution has for the stores of its window `n`."""
    tables = ((Table(n, component, n.snapshots), own[0]) for component, own in LEVELS.items())
    return np.hstack([solution.series(table, result, rows) for table, result in tables])


def solved_values(n: pypsa.Network, grid: Grid, solution: Solution) -> tuple[Floats, Floats]:
    """What a further MWh in each store is worth to the solution, and a guess from its bus's price.

    PyPSA seldom keeps the first for a StorageUnit, which then has zeros.
    """
    units, stores, buses = (Table(n, c, n.snapshots) for c in (*LEVELS, "Bus"))
    prices = solution.series(buses, "marginal_price")
    of_stores = prices[:, stores.bus()] - price_range(stores)[0] * prices.any()
    values = np.hstack([np.abs(solution.series(units, "mu_energy_balance")), of_stores])
    return values, prices[:, grid.stores.bus] / grid.stores.level_per_dispatch


def dearest_price(grid: Grid) -> float:
    """The most that any one asset asks for a further MWh, and at least 1."""
    units, stores, limits = grid.units, grid.stores, widest_limits(grid)
    reach = np.nan_to_num(np.maximum(limits.upper, -limits.lower), posinf=0.0)
    prices = (
        (np.abs(units.price) + 2 * units.quadratic_price * reach)[:, ~units.sheds],
        np.abs(grid.sources.price) + 2 * grid.sources.quadratic_price * grid.sources.forecast,
        np.abs(stores.discharge_price) + np.abs(stores.charge_price),
    )
    return float(np.hstack(prices).max(initial=1.0))


def _needs_room(grid: Grid, tables: list[Table], solution: Solution, levels: Floats) -> Bools:
    """Where the solution's prices say that a further MWh in store would do harm.

    A Store's content is worth the next price at its bus, less its own. A StorageUnit needs its room
    if a negative price comes before it is next empty.
    """
    stores, buses = grid.stores, Table(tables[0].n, "Bus", grid.snapshots)
    prices = solution.series(buses, "marginal_price")[:, stores.own_bus]
    prices[:, ~stores.is_unit] -= price_range(tables[1])[0] * prices.any()
    needs = prices < -NOISE
    for slot in range(len(grid) - 2, -1, -1):
        needs[slot] |= stores.is_unit & needs[slot + 1] & (levels[slot] > NOISE)
    return np.vstack([needs[1:], needs[-1:]])


def _needed_later(grid: Grid) -> Floats:
    """The levels from which later floors can just be reached; −∞ where the present one will do."""
    stores, limits = grid.stores, widest_limits(grid)
    gain = grid.hours * (product(limits.charge, stores.level_per_store) + stores.inflow)
    needed = limits.level_lower.copy()
    needed[-1] = np.maximum(needed[-1], stores.final_floor)
    for slot in range(len(grid) - 1, 0, -1):
        before = (needed[slot] - gain[slot]) / stores.retention[slot]
        needed[slot - 1] = np.maximum(needed[slot - 1], before)
    return np.where(needed > limits.level_lower, needed, -np.inf)


def _flows_around(grid: Grid) -> tuple[Bools, Bools, Bools]:
    """By store, whether Links feed its area forwards or in reverse, and anything draws on it."""
    units, area = grid.units, grid.topology.area
    link, reverses = units.is_link[units.port_unit], units.lower.min(axis=0)[units.port_unit] < 0
    gives, takes = (units.port_gain > 0).any(axis=0), (units.port_gain < 0).any(axis=0)
    takers = units.port_bus[takes | (gives & reverses)], grid.sources.bus[grid.sources.sign < 0]

    def reached(buses: Any) -> Bools:
        return np.asarray(np.isin(area[grid.stores.bus], area[buses]))

    return (
        reached(units.port_bus[link & gives]),
        reached(units.port_bus[link & takes & reverses]),
        reached(np.concatenate(takers)) | reached((grid.known < 0).any(axis=0)),
    )


def _least_efficiency(grid: Grid) -> float:
    """That of the Links at their ``bus1``, by which power costs more than its fuel."""
    units = grid.units
    main = units.port_gain[:, len(units.names) : len(units.names) + units.is_link.sum()]
    return float(np.clip(main[main > 0].min(initial=1.0), 0.2, 1.0))


def _by_store(grid: Grid, given: ByStore | None, ends: Any, what: str, cure: str) -> Floats:
    """Numbers or series by the name of a store, with NaN for the others."""
    given = {} if given is None else given
    if not isinstance(given, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(f"{what} must be a table or a dict by store, not {type(given).__name__}.")
    stores, values = grid.stores, np.full(grid.stores.upper.shape, np.nan)
    among = {"StorageUnit": stores.names[stores.is_unit], "Store": stores.names[~stores.is_unit]}
    for name, own in given.items():
        component, found = resolve(name, among, what)
        at = among[component].get_loc(found) + stores.is_unit.sum() * (component == "Store")
        rows = own.index if isinstance(own, pd.Series) else grid.snapshots
        table = as_table(pd.DataFrame({found: own}, rows), what)
        values[:, [at]] = as_floats(table.reindex(grid.snapshots), what)
        wrong = np.isinf(values[:, [at]])
        wrong[ends] |= np.isnan(values[ends, at])[..., None]
        if wrong.any():
            raise ValueError(
                f"{what} has no finite value for {first_cell(wrong, grid.snapshots, [found])}. "
                f"Give {cure} for the last snapshot of every window."
            )
    return values
