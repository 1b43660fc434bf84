"""A cost that no safe plan can undercut, from PyPSA's own model alone."""

import pypsa
from common import QUIET

import pypsa_robust as pr

_TWIN = " at the lower bounds"


def cost_floor(n: pypsa.Network, uncertainty: pr.UncertaintySet) -> float:
    """The least cost of the forecast, with a commitment that also serves the lower bounds.

    A twin of the system, free of cost and without a grid, serves that path with foresight.
    """
    lowest = uncertainty.lower
    if not uncertainty.contains(lowest):
        raise ValueError("The lower bounds are no path of this set.")
    both = n.copy()
    both.add("Bus", _TWIN)
    for component in ("Generator", "StorageUnit", "Load"):
        own = n.c[component]
        inputs = own.defaults.index[own.defaults.status.str.startswith("Input")]
        data = {
            attr: n.get_switchable_as_dense(component, attr)
            if len(own.dynamic.get(attr, own.static[[]]).columns)
            else own.static[attr]
            for attr in own.static.columns.intersection(inputs).drop("bus")
            if "cost" not in attr
        }
        if component == "Generator":
            data["p_max_pu"] = n.get_switchable_as_dense(component, "p_max_pu").copy()
            data["p_max_pu"][lowest.columns] = lowest / own.static.p_nom[lowest.columns]
            data["p_min_pu"] = n.get_switchable_as_dense(component, "p_min_pu").copy()
            data["p_min_pu"][lowest.columns] = 0.0
        both.add(component, own.static.index, suffix=_TWIN, bus=_TWIN, **data)

    def same_commitment(network: pypsa.Network, _: object) -> None:
        status, names = network.model["Generator-status"], n.generators.query("committable").index
        twin = (1 * status.sel(name=names + _TWIN)).assign_coords(name=names)
        network.model.add_constraints(status.sel(name=names) - twin == 0, name="same commitment")

    options = {"mip_rel_gap": 0.005, "time_limit": 300.0}
    both.optimize(extra_functionality=same_commitment, solver_options=options, **QUIET)
    return both.model.solver_model.getInfo().mip_dual_bound
