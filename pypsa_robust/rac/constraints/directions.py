"""Two opposed lossy Links must not burn energy by running at once."""

from dataclasses import replace

import numpy as np

from pypsa_robust.errors import UnsupportedFeatureError, listing
from pypsa_robust.lp.expression import join
from pypsa_robust.rac.constraints.shares import Formulation
from pypsa_robust.rac.constraints.units import output_margins


def define_link_directions(model: Formulation, growth: float = 1.0) -> Formulation:
    """Let only one of two opposed lossy Links run in a snapshot, whatever the path.

    ``link_direction-forward``:   flow + margin up ≤ d·limit
    ``link_direction-backward``:  the other's flow + margin up ≤ (1 − d)·limit

    The rows and the binary d are (snapshot, pair of Links), and are not in the paper. Checked as
    ``single direction`` by `check_machines`. `growth` is the most by which a diagnosis
    may multiply a limit.
    """
    program, dispatch, links = model.program, model.dispatch, model.dispatch.grid.units
    if not links.opposed:
        return model
    there, back = np.array(links.opposed).T
    size = dispatch.grid.capacities.most[links.capacity]
    if (wrong := np.isinf(size[there] + size[back])).any():
        raise UnsupportedFeatureError(
            f"Opposed lossy Links of unlimited size are not supported, as they could burn energy: "
            f"{listing([*links.names[there[wrong]], *links.names[back[wrong]]])}. Give p_nom_max."
        )
    axes = dispatch.axes(links.names[there] + " / " + links.names[back])
    forward = program.variables("link_direction", axes, binary=True)
    highest = dispatch.schedule.output + output_margins(model)[0]
    for name, at, running in (("forward", there, forward), ("backward", back, 1 - forward)):
        most = running * (growth * size[at] * links.upper[:, at].clip(0))
        program.require(f"link_direction-{name}", most - highest[:, at], axes)
    flows = join([highest[:, at][None] for at in (there, back)])
    return model._replace(dispatch=replace(dispatch, opposed=flows))
