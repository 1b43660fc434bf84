"""Match the `actual` and `curtailment` arguments to generators and loads."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pypsa_robust.validate._tables import Array, Network, listing, readings


def read_actual(
    n: Network, actual: pd.DataFrame | None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the available power by generator and the demand by load, in MW by snapshot."""
    if actual is None:
        return {}, {}
    if not isinstance(actual, pd.DataFrame):
        raise TypeError(f"actual must be a DataFrame, got {type(actual).__name__}.")
    if not actual.index.equals(n.snapshots):
        if not actual.index.is_unique:
            raise ValueError("actual has more than one row for a snapshot.")
        absent = n.snapshots[~n.snapshots.isin(actual.index)]
        if len(absent):
            raise ValueError(f"actual has no row for the snapshots {listing(map(str, absent))}.")
        actual = actual.reindex(n.snapshots)

    paths: dict[str, dict[str, Array]] = {"Generator": {}, "Load": {}}
    for label, values in zip(actual.columns, actual.to_numpy(dtype=float).T, strict=True):
        component, name = _resolve(n, label, list(paths), "actual")
        if name in paths[component]:
            raise ValueError(f"actual has more than one column for {component} {name!r}.")
        if not np.isfinite(values).all():
            raise ValueError(f"actual is not finite for {component} {name!r}.")
        paths[component][name] = values
    return paths["Generator"], paths["Load"]


def read_curtailment(n: Network, curtailment: bool | Collection[str]) -> set[str]:
    """Return the names of the generators that may be curtailed."""
    if isinstance(curtailment, bool | np.bool_):
        return set(n.components["Generator"].static.index) if curtailment else set()
    labels = [curtailment] if isinstance(curtailment, str) else curtailment
    return {_resolve(n, label, ["Generator"], "curtailment")[1] for label in labels}


def _resolve(n: Network, label: object, components: list[str], argument: str) -> tuple[str, str]:
    """Return the one asset that a bare name, a pair or a "Component:name" string stands for."""
    matches = [
        (component, name)
        for component, name in readings(label, components)
        if component in components and name in n.components[component].static.index
    ]
    if not matches:
        raise ValueError(f"{argument} names {label!r}, which is no {' or '.join(components)}.")
    if len(matches) > 1:
        raise ValueError(f"{argument} names {label!r}, which is ambiguous: use {listing(matches)}.")
    return matches[0]
