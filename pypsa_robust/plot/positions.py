"""Where buses go on a map."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa


def positions(n: pypsa.Network, buses: pd.Index, branches: pd.DataFrame) -> pd.DataFrame:
    """The buses' `x` and `y` within a unit square. Those that have none are laid out."""
    places = n.c["Bus"].static.loc[buses, ["x", "y"]].astype(float)
    graph = nx.Graph(list(zip(branches["bus0"], branches["bus1"], strict=True)))
    graph.add_nodes_from(buses)
    at_origin = (places == 0).all(axis=1)
    others = places[~at_origin].dropna()
    if at_origin.sum() > 1 or (len(others) > 1 and others.abs().min().max() > _span(others)):
        places.loc[at_origin] = np.nan  # PyPSA's default, and no real place
    known = places.dropna()
    if n.crs.is_geographic and len(known) and known["y"].abs().max() < 85:
        places["x"] *= np.cos(np.deg2rad(known["y"].mean()))
    if _span(known) == 0:
        layout = nx.spring_layout(graph, seed=0)
        if nx.is_connected(graph) and 2 < len(graph) <= 300:
            layout = nx.kamada_kawai_layout(graph, pos=layout)
    else:
        layout = dict(zip(known.index, _in_square(places.dropna()).to_numpy(), strict=True))
        if len(known) < len(buses):
            layout = nx.spring_layout(graph, k=0.05, pos=layout, fixed=list(layout), seed=0)
    return _in_square(pd.DataFrame([layout[bus] for bus in buses], buses, ["x", "y"]))


def _span(places: pd.DataFrame) -> float:
    return float((places.max() - places.min()).max()) if len(places) else 0.0


def _in_square(places: pd.DataFrame) -> pd.DataFrame:
    return (places - places.min()) / (_span(places) or 1.0)
