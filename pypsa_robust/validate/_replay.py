"""Run every check on one dispatch."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pypsa_robust.validate._actual import read_actual, read_curtailment
from pypsa_robust.validate._budgets import check_energy_budgets, check_global_constraints
from pypsa_robust.validate._flows import check_grid
from pypsa_robust.validate._outages import read_outages
from pypsa_robust.validate._reserve import check_reserve, read_lost_units
from pypsa_robust.validate._result import Findings, Validation
from pypsa_robust.validate._storage import check_storage_units, check_stores
from pypsa_robust.validate._tables import Assets, refuse_unchecked
from pypsa_robust.validate._units import check_generators, check_links, check_loads

if TYPE_CHECKING:
    from pypsa import Network


def validate(
    network: Network,
    actual: pd.DataFrame | None = None,
    *,
    curtailment: bool | Collection[str] = False,
    tolerance: float = 1e-4,
    budgets: bool = True,
    branch_outages: bool | Collection[str | tuple[str, str]] | None = None,
    emergency_rating: float | pd.Series = 1.0,
    unit_outages: Collection[str | tuple[str, str]] | None = None,
    circuit_outages: bool = True,
) -> Validation:
    """Check the dispatch in a network's output tables against every operating limit.

    Storage levels and branch flows are recomputed from the injections. The reported ones are
    only compared with the result. The network is not changed.

    Parameters
    ----------
    network : pypsa.Network
        A network with a dispatch for every snapshot. Inactive components are left out, and
        extendable ones are taken at their optimised capacity.
    actual : pandas.DataFrame, optional
        What happened, in MW by snapshot. A column names a Generator, whose available power
        replaces its ``p_max_pu * p_nom`` and ``p_set``, or a Load, whose demand replaces its
        ``p_set``. Write ``("Load", "x")`` or ``"Load:x"`` where both share a name.
    curtailment : bool or collection of str, default False
        Which generators in `actual` may produce less than is available. They may go down to
        zero, or to ``p_min_pu * p_nom`` where ``p_min_pu < p_max_pu``. The others must produce
        exactly what is available.
    tolerance : float, default 1e-4
        The excess, in MW or MWh, up to which a limit counts as kept. For a sum over snapshots it
        is multiplied by the sum of the terms' absolute coefficients, if that is above 1.
    budgets : bool, default True
        Whether to check energy budgets and global constraints. Pass False for a day that is not
        finished.
    branch_outages : True or collection, optional
        The lines and transformers whose loss, one at a time, must overload no other. True means
        all. A name is that of a line, or of a transformer if no line has it. Otherwise write
        ``("Transformer", "x")`` or ``"Transformer:x"``, or pass a MultiIndex. A branch whose loss
        splits its synchronous area is left out.
    emergency_rating : float or pandas.Series, default 1.0
        The factor on a branch's rating after an outage. A Series names branches as
        `branch_outages` does, and those that it leaves out have 1.
    unit_outages : collection, optional
        The generators and links whose loss, one at a time, the others must be able to make up.
    circuit_outages : bool, default True
        Whether a branch of `branch_outages` with a ``num_parallel`` of 2 or more also loses a
        single circuit, which must overload neither its others nor any other branch.

    Returns
    -------
    Validation
        The violations, and the least slack of each inequality check.

    Raises
    ------
    ValueError
        If the dispatch or `actual` is missing or not finite, if the impedances do not determine
        the flows, if an outage is no active branch, if PyPSA could not build a global
        constraint, or if the network has Process components, link delays, piecewise
        efficiencies, maintenance, modular commitment, scenarios or investment periods.

    Notes
    -----
    The dispatch consists of ``p`` for generators, storage units and stores, ``p0`` for links,
    ``status`` for committable units, the level of cyclic storage and ``phase_shift_opt`` for
    adjustable transformers. Other output tables are checked where they have a column.

    ========================== ===============================================================
    Check                      What must hold
    ========================== ===============================================================
    generator range,           Power lies between its limits, and is zero while the unit is
    link range                 off.
    set point                  Power equals ``p_set``, ``p_store_set`` or ``p_dispatch_set``.
    status                     The status is 0 or 1.
    minimum up time,           A unit stays on or off for long enough, counting the time
    minimum down time          before the first snapshot.
    ramp                       PyPSA's ramp constraints, start-up and shut-down included.
    unserved, overserved       Each load takes what it demands.
    storage power              Charging and discharging lie between their limits.
    storage level              The level integrated from net power lies between its limits.
    spill                      Spill lies between zero and the inflow.
    burning                    No lossy storage unit, and no lossy pair of links between two
                               buses, runs both ways at once.
    balance                    Injections sum to zero in each synchronous area, which is
                               named after its first bus.
    line flow                  The lossless DC flow on a line or transformer is within its
                               rating.
    voltage angle              That flow is within what ``v_ang_max`` allows.
    phase shift                The shift equals its setting, or lies in its adjustable range.
    flow after outage          With one branch out, and the same injections and phase shifts,
                               the others in its area are within their emergency rating. Only
                               the worst outage is reported for each branch and snapshot.
                               Angles are not limited then.
    reserve                    With one unit out, the other generators, links and storage can
                               move so that no area is short, within their range, their ramp
                               into that snapshot and their level. Flows are not limited then.
    energy budget              A generator's weighted output sums to between ``e_sum_min``
                               and ``e_sum_max``.
    global constraint          Each ``primary_energy`` and ``operational_limit`` holds.
    reported power,            The tables agree with the recomputed values.
    reported level,
    reported flow
    ========================== ===============================================================

    Cyclic storage starts at the level that its first snapshot implies. That level must be within
    the limits of the last snapshot, but the cycle need not close. Other storage starts at its
    initial level, which PyPSA's rolling horizon overwrites: restore it before validating.

    Sums use the ``generators`` weightings and are reported at the last snapshot. As in PyPSA, a
    global constraint counts generators, and the fall in level of storage that is not cyclic. A
    Store without a carrier has that of its bus, and a constraint that counts no asset is void.
    A carrier attribute of NaN counts as 0.

    Not checked are other types of global constraint, ``state_of_charge_set``, ``e_set`` and the
    bounds on extendable capacities.

    Examples
    --------
    >>> import pandas as pd
    >>> import pypsa
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", "town")
    >>> _ = n.add("Load", "homes", bus="town", p_set=60)
    >>> _ = n.add("Generator", "gas", bus="town", p_nom=50)
    >>> n.c.generators.dynamic["p"] = pd.DataFrame({"gas": 60.0}, index=n.snapshots)
    >>> print(validate(n))
    The dispatch has 1 violation.
      generator range: 1, worst by 10 for Generator 'gas' at now
    """
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be finite and not negative, got {tolerance}.")
    refuse_unchecked(network)
    available, demand = read_actual(network, actual)
    curtailable = read_curtailment(network, curtailment)
    outages = read_outages(network, branch_outages, emergency_rating, circuit_outages)
    lost_units = read_lost_units(network, unit_outages)

    found = Findings(network.snapshots, tolerance, with_outages=outages is not None)
    hours = network.snapshot_weightings["stores"].to_numpy(dtype=float)[:, None]
    injection = np.zeros((len(network.snapshots), len(network.components["Bus"].static)))

    output, levels = np.zeros((len(network.snapshots), 0)), []
    if generators := Assets(network, "Generator"):
        output = check_generators(found, generators, available, curtailable)
        generators.inject(injection, output)
    if loads := Assets(network, "Load"):
        loads.inject(injection, check_loads(found, loads, demand))
    for component, check in (("StorageUnit", check_storage_units), ("Store", check_stores)):
        if storage := Assets(network, component):
            power, level = check(found, storage, hours)
            storage.inject(injection, power)
            levels.append((storage, level[-1]))
    if links := Assets(network, "Link"):
        for port, power in check_links(found, links).items():
            links.inject(injection, power, port)
    check_grid(found, network, injection, outages)
    check_reserve(found, network, lost_units, hours)
    if budgets:
        weights = network.snapshot_weightings["generators"].to_numpy(dtype=float)
        check_energy_budgets(found, generators, output, weights)
        check_global_constraints(found, network, generators, output, weights, levels)
    return found.result()
