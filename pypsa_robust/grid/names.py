"""Find the assets that the user's names stand for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypsa_robust.arrays import Bools
from pypsa_robust.errors import listing
from pypsa_robust.uncertainty.inputs import label


def resolve(name: Any, among: Mapping[str, pd.Index], what: str) -> tuple[str, str]:
    """Find the one component that has a name, which may be written ``"Component:name"``."""
    text = label(name)
    found = [(component, text) for component, names in among.items() if text in names]
    prefix, _, rest = text.partition(":")
    if not found and prefix in among and rest in among[prefix]:
        found = [(prefix, rest)]
    if len(found) > 1:
        choices = " or ".join(f"'{component}:{text}'" for component, _ in found)
        raise ValueError(f"{what} names {text!r}, which is ambiguous. Write {choices}.")
    if not found:
        known = [own for names in among.values() for own in names]
        raise ValueError(
            f"{what} names the unknown {text!r}. It must be an active {' or '.join(among)}: "
            f"{listing(known) or 'there is none'}."
        )
    return found[0]


def chosen(names: Any, among: Mapping[str, pd.Index], what: str) -> dict[str, Bools]:
    """Mark, for each component, the assets that a list of names picks."""
    marks = {component: np.zeros(len(own), bool) for component, own in among.items()}
    for name in [names] if isinstance(names, str) else names:
        component, own = resolve(name, among, what)
        marks[component][among[component].get_loc(own)] = True
    return marks


def labels_for(components: Any, names: pd.Index) -> pd.Index:
    """The names, with the component in front of those that two components share."""
    shared = names.duplicated(keep=False)
    rows = zip(components, names, shared, strict=True)
    return pd.Index([f"{c}:{name}" if twice else name for c, name, twice in rows], dtype=object)
