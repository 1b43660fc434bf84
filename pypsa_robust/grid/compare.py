"""Tell two grids apart."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd


def first_difference(one: Any, other: Any, path: str = "", names: Any = ()) -> str | None:
    """Name the first part of a `Grid` that differs, and the asset if that can be told."""
    if is_dataclass(one):
        for field in fields(one):
            parts = (getattr(one, field.name), getattr(other, field.name))
            where = f"{path} {field.name.replace('_', ' ')}".strip()
            if found := first_difference(*parts, where, getattr(one, "names", ())):
                return found
        return None
    if isinstance(one, pd.Index | tuple):
        return None if list(one) == list(other) else path
    if one.shape != other.shape:
        return path
    differs = ~np.isclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)
    if differs.any() and differs.shape[-1] == len(names):
        return f"{path} of {names[np.argwhere(differs)[0, -1]]!r}"
    return path if differs.any() else None
