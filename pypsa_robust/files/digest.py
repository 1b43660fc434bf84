"""Digest a run's inputs, so that one folder of checkpoints cannot mix two runs.

Users hold files with these digests. What goes into them must not change for the same inputs.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.arrays import ADDED, DERIVED
from pypsa_robust.options import Options
from pypsa_robust.uncertainty.inputs import label


def network_tables(n: pypsa.Network) -> Any:
    parts = (n.c[name] for name in sorted(n.all_components - {"SubNetwork", "Shape"}))
    tables = [[c.static, {k: v for k, v in c.dynamic.items() if not v.empty}] for c in parts]
    return [*tables, n.snapshot_weightings]


def network_curves(n: pypsa.Network) -> Any:
    return {
        f"{part.name} {attr}": curves
        for part in n.components.values()
        for attr, curves in part.piecewise.items()
        if not curves.empty
    }


def function_name(function: Any) -> str:
    return getattr(getattr(function, "func", function), "__qualname__", "")


def exact(value: Any) -> Any:
    """Data in full. Other objects count by their type, since their text may hold an address."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {label(key): exact(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [exact(item) for item in value]
    if is_dataclass(value) and not callable(value):
        return {
            own.name: exact(item)
            for own in fields(value)
            if own.init and own.metadata != DERIVED
            if (item := getattr(value, own.name)) is not None or own.metadata != ADDED
        }
    if isinstance(value, partial):
        return exact([value.args, value.keywords])
    if isinstance(value, pypsa.Network):
        return digest([network_tables(value), network_curves(value)])
    if isinstance(value, Collection) or pd.api.types.is_scalar(value):
        return _text(value)
    return type(value).__name__


def _text(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    return sorted(map(str, value)) if isinstance(value, set | frozenset | pd.Index) else str(value)


def _labelled(value: Any) -> Any:
    """Spell the ``(component, name)`` keys of mappings as text, which JSON needs."""
    if isinstance(value, dict):
        return {label(k) if isinstance(k, tuple) else k: _labelled(v) for k, v in value.items()}
    return [_labelled(item) for item in value] if isinstance(value, list | tuple) else value


def digest(value: Any) -> str:
    text = json.dumps(_labelled(value), default=_text, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def changed_options(options: Options) -> dict[str, Any]:
    """Those that are not at their defaults, so that adding an option changes no digest."""
    changed = {}
    for own in fields(options):
        default = own.default if own.default_factory is MISSING else own.default_factory()
        if (value := exact(getattr(options, own.name))) != exact(default):
            changed[own.name] = value
    return changed
