"""The certified plan that users hold."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.display import html_of
from pypsa_robust.errors import NotCertifiedError, counted, warn
from pypsa_robust.files import plan_parts
from pypsa_robust.files.archive import Archive, PathLike
from pypsa_robust.files.network import pack_network, unpack_network
from pypsa_robust.files.version_1 import unpack_exported_network, upgrade_arrays
from pypsa_robust.grid.compare import first_difference, input_difference
from pypsa_robust.grid.components import copy_network
from pypsa_robust.grid.costs import operating_cost
from pypsa_robust.grid.earlier_results import cut_to, solved_before
from pypsa_robust.grid.model import Grid
from pypsa_robust.grid.read import read_grid
from pypsa_robust.grid.schedule import Schedule, levels_of
from pypsa_robust.grid.write import drop_results, fix_day_ahead, write_results
from pypsa_robust.options import Options, owned
from pypsa_robust.plan import reports
from pypsa_robust.plan.shadow_prices import ShadowPrices, per_megawatt_hour
from pypsa_robust.policy.certificate import Certificate
from pypsa_robust.policy.policy import Policy
from pypsa_robust.policy.recheck import claim_of, recheck, rounded, stated
from pypsa_robust.policy.zones import Paths, build_zones
from pypsa_robust.quiet import quiet
from pypsa_robust.uncertainty import UncertaintySet


class Plan:
    """A schedule and a causal policy that serve every path of a set.

    Plans come from `RobustConstraints.plan`, `assess` and `Plan.load`. None exists that has
    not passed the recheck, and none changes when its network later does.
    """

    _network: pypsa.Network
    _uncertainty: UncertaintySet
    _options: Options
    _grid: Grid
    _schedule: Schedule
    _certificate: Certificate
    _shadow: ShadowPrices | None

    def __init__(self) -> None:
        raise TypeError("A Plan comes from RobustConstraints.plan or assess.")

    @classmethod
    def _checked(
        cls,
        network: pypsa.Network,
        uncertainty: UncertaintySet,
        options: Options,
        schedule: Schedule,
        policy: Policy,
        shadow: ShadowPrices | None = None,
        saved: bool = False,
        grid: Grid | None = None,
    ) -> Plan:
        """Have the checker hold the numbers against `network`, which the plan then owns.

        A `saved` plan opens even if it misses a set point for a level, which bears on no path.
        `grid` spares reading the network again.
        """
        grid = read_grid(network, uncertainty, options) if grid is None else grid
        loads = grid.sources.labels[grid.sources.sign < 0]
        uncertainty = uncertainty._over(grid.snapshots)._with_loads(loads)
        units, stores = len(grid.units.names), len(grid.stores.names)
        if (
            schedule.output.shape != (len(grid), units)
            or schedule.power.shape != (len(grid), stores)
            or schedule.supply.shape != grid.sources.forecast.shape
            or schedule.reserve.shape[1:] != (units + stores,)
            or policy.unit.shape[:2] != (len(grid), units)
            or len(policy.store) != stores
        ):
            raise NotCertifiedError(
                "The network's units have changed since the solve. Solve again."
            )
        given = policy.zones
        zones = build_zones(
            grid, Paths.of(uncertainty, grid), given.names, given.of_source, options
        )
        schedule = rounded(grid, schedule)
        schedule = replace(
            schedule, initial=np.where(grid.stores.cyclic, schedule.initial, grid.stores.initial)
        )
        plan = object.__new__(cls)
        plan._network, plan._uncertainty, plan._options = network, uncertainty, owned(options)
        plan._grid, plan._schedule, plan._shadow = grid, schedule, shadow
        plan._certificate = Certificate(grid, schedule, replace(policy, zones=zones))
        plan._recheck(network, saved)
        return plan

    def _recheck(self, n: pypsa.Network, saved: bool) -> None:
        own = self._certificate
        claim = claim_of(own.grid, own.schedule, own.policy, own.policy.initial_state())
        stage = "saved" if saved else "new"
        recheck(n, stated(self._uncertainty), self._options, claim, stage=stage)

    @property
    def snapshots(self) -> pd.Index:
        """The snapshots that the plan covers."""
        return self._grid.snapshots

    @property
    def uncertainty(self) -> UncertaintySet:
        """The set that the plan serves."""
        return self._uncertainty

    @property
    def cost(self) -> float:
        """The operating cost of the schedule for the forecast, in the network's currency."""
        return self._cost

    @cached_property
    def _cost(self) -> float:
        solved, grid = copy_network(self._network), self._grid
        write_results(solved, grid, self._schedule, np.zeros_like(grid.known))
        return operating_cost(solved)

    @property
    def prices(self) -> pd.DataFrame:
        """The cost of a further MWh of certain load, by snapshot and bus, at these statuses."""
        prices = per_megawatt_hour(self._grid, self._duals().buses)
        return pd.DataFrame(prices, self.snapshots, self._grid.topology.buses.rename("name"))

    @property
    def uncertainty_prices(self) -> pd.Series:
        """By zone, the cost of errors that are 1% larger, in their bounds and steps alike."""
        zones = self._certificate.policy.zones.names.rename("zone")
        return pd.Series(self._duals().zones / 100 + 0.0, zones, name="uncertainty_price")

    @property
    def schedule(self) -> pd.DataFrame:
        """MW for the forecast, by ``generator``, ``source``, ``store``, ``link`` and ``branch``."""
        return reports.schedule_table(self._grid, self._schedule)

    @property
    def sizes(self) -> pd.Series:
        """The MW or MWh chosen for each extendable asset. The plan holds only with these."""
        sizes = self._grid.capacities
        index = pd.MultiIndex.from_arrays(
            [sizes.component, sizes.names], names=["component", "name"]
        )
        return pd.Series(self._schedule.capacity, index, name="size")[sizes.extendable]

    @property
    def status(self) -> pd.DataFrame:
        """The commitment: 1 where a committable generator runs."""
        units = self._grid.units
        own = units.committable & ~units.is_link
        return pd.DataFrame(self._schedule.status[:, own], self.snapshots, units.names[own])

    @property
    def levels(self) -> pd.DataFrame:
        """The stores' levels after each snapshot of the schedule, in MWh."""
        levels = levels_of(self._grid, self._schedule)
        return pd.DataFrame(levels, self.snapshots, self._grid.stores.labels)

    @property
    def initial_levels(self) -> pd.Series:
        """The MWh that each store must start with, which for a cyclic one the solver chose."""
        initial = self._schedule.initial
        return pd.Series(initial, self._grid.stores.labels, name="initial_level", copy=True)

    @property
    def curtailed(self) -> pd.DataFrame:
        """MW of the forecast that the schedule curtails, by source."""
        sources = self._grid.sources
        spare = (sources.forecast - self._schedule.supply).clip(0) * sources.curtailable
        return pd.DataFrame(spare, self.snapshots, sources.labels)

    @property
    def zones(self) -> pd.Series:
        """The zone of each source."""
        zones, labels = self._certificate.policy.zones, self._grid.sources.labels
        return pd.Series(zones.names[zones.of_source], labels, name="zone")

    @property
    def shares(self) -> pd.DataFrame:
        """The shares in use, by zone, role and unit.

        A zone's shares add up to 1 wherever it is uncertain, without two roles that repeat
        others: ``paired store``, and ``behind a link`` for the units in other areas.
        """
        return reports.share_table(self._certificate)

    @property
    def margins(self) -> pd.DataFrame:
        """How far each quantity can leave the schedule, in MW or MWh, by margin and asset."""
        return reports.margin_table(self._certificate)

    @property
    def slack(self) -> pd.DataFrame:
        """What is left of each limit on the worst path, in MW or MWh, by limit and asset."""
        parts = {check: (x.names, x.values) for check, x in self._certificate.slacks.items()}
        return reports.side_by_side(self._grid, "limit", parts)

    @property
    def reserve(self) -> pd.DataFrame:
        """The MW held against `unit_outages`, by ``generator``, ``link`` and ``store``."""
        return reports.reserve_table(self._grid, self._schedule)

    @property
    def branch_outages(self) -> pd.DataFrame:
        """A row for each branch whose loss was asked for.

        It is not `covered` if its loss splits an area. Otherwise `branch` and `snapshot` say
        where the worst path then comes nearest to a limit, and at least `slack` MW are left there.
        """
        return self._branch_outages.copy()

    @cached_property
    def _branch_outages(self) -> pd.DataFrame:
        return reports.outage_table(self._certificate)

    @property
    def pairs(self) -> pd.DataFrame:
        """The paper's table of virtual pairs.

        Each row has a `source` zone, a `generator`, a `store`, the share `eta`, the virtual
        generator's range `p_min` to `p_max` and its `ramp`, and the virtual store's `energy`
        and `power`. A unit that works alone has an empty partner.
        """
        return self._pairs.copy()

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        return reports.pair_table(self._certificate)

    def network(self) -> pypsa.Network:
        """An unsolved copy of the network, ready for `SafeDispatch`.

        Statuses, sizes, phase shifts, first levels and the flows of Links that do not respond
        are fixed as planned.
        Limits on the whole day's sums are dropped, since each window would apply them anew.
        """
        network = copy_network(self._network)
        fix_day_ahead(network, self._certificate.operating_grid, self._schedule)
        return network

    def save(self, path: PathLike) -> None:
        """Write the plan, with its network and set, to a netCDF file. The write is atomic.

        Raises
        ------
        ValueError
            If the file would not read back as this plan. An older file is then left as it was.
        """
        self._archive.write(path)

    @classmethod
    def load(cls, path: PathLike, n: pypsa.Network | None = None) -> Plan:
        """Read and recheck a saved plan, or the plan of a saved dispatcher.

        If `n` is given, a plan that was made for another network is refused, and the series
        that a version 1 file lost are taken from `n`.
        """
        return cls._unpacked(Archive.read(path), n)

    def _duals(self) -> ShadowPrices:
        if self._shadow is not None:
            return self._shadow
        warn(
            "The plan has no prices, as it comes from minimum_storage, a version 1 file or a solve "
            "that gave no duals. Certify the day with assess to get them.",
        )
        buses, zones = self._grid.known.shape, len(self._certificate.policy.zones)
        return ShadowPrices(np.full(buses, np.nan), np.full(zones, np.nan), {})

    @cached_property
    def _archive(self) -> Archive:
        """The plan as a file's content, proved once to read back the same."""
        archive = Archive()
        pack_network(archive, self._network)
        plan_parts.pack_options(archive, self._options)
        plan_parts.pack_set(archive, "set", self._uncertainty)
        plan_parts.pack_policy(archive, "policy", self._certificate.policy)
        archive.put("schedule", self._schedule)
        if self._shadow is not None:
            self._shadow.pack(archive)
        refusal = "The plan cannot be saved, because its file would"
        cure = "Give the network plain numbers and text, and certify the day again."
        try:
            again = self._unpacked(archive.reread(), None)
        except (ValueError, TypeError, NotCertifiedError) as error:
            raise ValueError(f"{refusal} not load: {str(error).rstrip('.')}. {cure}") from error
        found = input_difference(self._network, again._network) or first_difference(
            self._grid, again._grid
        )
        if found:
            raise ValueError(f"{refusal} read back with another {found}. {cure}")
        return archive

    @classmethod
    def _unpacked(cls, archive: Archive, n: pypsa.Network | None) -> Plan:
        if "settings" not in archive.header:
            raise ValueError("This is a checkpoint of operate, and not a plan or a day.")
        options, is_old = plan_parts.unpack_options(archive), archive.version == 1
        if is_old:
            upgrade_arrays(archive)
        network = unpack_exported_network(archive, n) if is_old else unpack_network(archive)
        uncertainty = plan_parts.unpack_set(archive, "set", network.snapshots)
        grid = read_grid(network, uncertainty, options)
        policy = plan_parts.unpack_policy(archive, "policy", grid, options)
        schedule = plan_parts.unpack_schedule(archive, "schedule")
        shadow = ShadowPrices.unpack(archive)
        plan = cls._checked(
            network, uncertainty, options, schedule, policy, shadow, saved=True, grid=grid
        )
        if n is not None and (difference := _difference(plan, n)):
            raise ValueError(
                f"The plan was made for another network: {difference}. "
                "Certify this one, or load the plan without it."
            )
        return plan

    def _repr_html_(self) -> str:
        pairs = self.pairs.sort_values("eta", ascending=False, ignore_index=True).head(8)
        return html_of(repr(self), "The largest virtual pairs:", pairs)

    def __repr__(self) -> str:
        grid = self._grid
        return (
            f"Plan({counted(len(grid), 'snapshot')} from {grid.snapshots[0]}; "
            f"{counted((~grid.units.is_link).sum(), 'generator')}, "
            f"{counted(len(grid.stores.names), 'store')}, "
            f"{counted(len(grid.sources.names), 'source')}; "
            f"cost {self.cost:,.0f})"
        )


def _difference(plan: Plan, n: pypsa.Network) -> str | None:
    grid, other = plan._grid, copy_network(n)
    if not grid.snapshots.isin(n.snapshots).all():
        return "the snapshots differ"
    try:
        if solved_before(other, grid.snapshots[0]).empty:
            drop_results(other)  # the zeros that the plan's own solve has padded them with
        with quiet(UserWarning):
            cut_to(other, grid.snapshots)
        if found := first_difference(grid, read_grid(other, plan.uncertainty, plan._options)):
            return f"they differ in {found}"
        plan._recheck(other, saved=True)
    except (ValueError, NotCertifiedError) as error:
        return str(error).rstrip(".")
    return None
