"""Read lines and transformers, and work out the shift factors of the DC power flow."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.errors import listing
from pypsa_robust.grid.checks import refuse
from pypsa_robust.grid.components import CapacityRegister, Table
from pypsa_robust.grid.model import Branches, Topology
from pypsa_robust.grid.names import labels_for


def read_branches(
    lines: Table, transformers: Table, register: CapacityRegister
) -> tuple[Branches, Topology]:
    def both(of_lines: Floats, of_transformers: Floats) -> Floats:
        return np.concatenate([of_lines, of_transformers], axis=-1)

    buses = Table(lines.n, "Bus", lines.snapshots)
    names = lines.names.append(transformers.names)
    is_line = np.arange(len(names)) < len(lines)
    start, end = (np.concatenate([lines.bus(a), transformers.bus(a)]) for a in ("bus0", "bus1"))
    area = areas_of(start, end, len(buses))
    slack = np.unique(area, return_index=True)[1]
    reactance = both(lines.number("x_pu_eff", True), transformers.number("x_pu_eff", True))
    resistance = both(lines.number("r_pu_eff", True), transformers.number("r_pu_eff", True))
    impedance = np.where((buses.text("carrier")[slack] == "AC")[area[start]], reactance, resistance)
    if (unknown := ~np.isfinite(impedance)).any():  # which matters only in a loop
        splits = areas_of(start[~unknown], end[~unknown], len(buses)).max() - area.max()
        if splits < unknown.sum():
            raise ValueError(
                f"The impedance of {listing(names[unknown])} is not finite. Give x and r, a "
                "num_parallel above 0 with a type, and a transformer's s_nom. For a branch that "
                "is not built, set active=False."
            )
        impedance[unknown] = 0.0

    shift_is_free = transformers.number("phase_shift_min") < transformers.number("phase_shift_max")
    most_angle = both(
        np.where(lines.text("carrier") == "AC", lines.number("v_ang_max"), np.inf),
        transformers.number("v_ang_max"),
    )
    refuse(
        transformers,
        shift_is_free & np.isfinite(most_angle[~is_line]),
        "v_ang_max with an optimised phase shift",
        "Fix the phase shift or drop the limit.",
    )
    phase_shift = both(
        np.zeros((len(lines.snapshots), len(lines))), transformers.series("phase_shift")
    )
    limited = np.isfinite(most_angle) & (reactance != 0)
    per_degree = np.deg2rad(1) / np.where(limited, reactance, 1.0)
    cap = np.where(limited, most_angle * per_degree, np.inf)
    is_free = np.concatenate([np.zeros(len(lines), bool), shift_is_free])
    shifters = np.flatnonzero(is_free | (phase_shift != 0).any(axis=0))
    branches = Branches(
        labels=labels_for(np.where(is_line, "Line", "Transformer"), names),
        names=names,
        is_line=is_line,
        start=start,
        end=end,
        impedance=impedance,
        circuits=both(*(x.number("num_parallel", True) for x in (lines, transformers))),
        capacity=np.concatenate([register.add(lines), register.add(transformers)]),
        rating=both(lines.series("s_max_pu"), transformers.series("s_max_pu")),
        angle_lower=-cap - phase_shift * per_degree,
        angle_upper=cap - phase_shift * per_degree,
        shift_is_free=is_free,
        phase_shift=phase_shift,
        shift_lower=both(np.zeros(len(lines)), transformers.number("phase_shift_min")),
        shift_upper=both(np.zeros(len(lines)), transformers.number("phase_shift_max")),
    )
    try:
        factors, shift_factors = _factors(start, end, impedance, len(buses), slack, shifters)
    except RuntimeError:
        raise ValueError(
            f"The flows are undetermined, as a loop has no impedance: see "
            f"{listing(names[impedance == 0])}. Give x, or r in a DC grid."
        ) from None
    return branches, Topology(buses.names, area, factors, shifters, shift_factors)


def areas_of(start: Ints, end: Ints, buses: int) -> Ints:
    """Number the groups of buses that some branches connect."""
    graph = sparse.coo_matrix((np.ones(len(start)), (start, end)), shape=(buses, buses))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def kirchhoff_laws(start: Ints, end: Ints, impedance: Floats, buses: int, inner: Ints) -> SuperLU:
    """Both laws, for the flows and then the angles of the `inner` buses. An impedance may be 0."""
    ends = (np.concatenate([start, end]), np.tile(np.arange(len(start)), 2))
    signs = np.repeat([1.0, -1.0], len(start))
    incidence = sparse.csr_matrix((signs, ends), (buses, len(start)))[inner]
    scaled = sparse.diags(impedance / (np.abs(impedance).max() or 1.0))
    return splu(sparse.bmat([[scaled, -incidence.T], [incidence, None]]).tocsc())


def _factors(
    start: Ints, end: Ints, impedance: Floats, buses: int, slack: Ints, shifters: Ints
) -> tuple[Floats, Floats]:
    count = len(start)
    if count == 0:
        return np.zeros((0, buses)), np.zeros((0, 0))
    inner, scale = np.setdiff1d(np.arange(buses), slack), np.abs(impedance).max() or 1.0
    causes = np.zeros((count + len(inner), buses + len(shifters)))
    causes[count + np.arange(len(inner)), inner] = 1.0
    causes[shifters, buses + np.arange(len(shifters))] = -np.deg2rad(1) / scale
    flows = kirchhoff_laws(start, end, impedance, buses, inner).solve(causes)[:count]
    flows[np.abs(flows) < 1e-12] = 0.0
    return flows[:, :buses], flows[:, buses:]
