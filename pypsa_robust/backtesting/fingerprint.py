"""Digest a day's inputs, so that one folder cannot mix two backtests.

Users hold files with these digests. What goes into them must not change for the same inputs.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from pypsa_robust.backtesting.day import DayTask
from pypsa_robust.options import Options
from pypsa_robust.uncertainty.inputs import label

#: The options of release 0.1.0, which always count. Never add to these.
_FIRST_OPTIONS = (
    "curtailment",
    "policy",
    "zones",
    "units",
    "load_shedding",
    "final_level",
    "commitment",
    "commitment_block",
    "share_block",
    "speeds",
)


class Fingerprint(NamedTuple):
    inputs: str
    details: str  # of what `inputs` misses; files of release 0.1.0 do not have it


def fingerprint(task: DayTask) -> Fingerprint:
    """A network that a function builds counts by the function's name and bound arguments."""
    first = {name: getattr(task.options, name) for name in _FIRST_OPTIONS}
    options = [dict(task.fit_options), dict(task.solver_options)]
    if isinstance(task.network, pypsa.Network):
        network, extra = _tables(task.network), _curves(task.network)
    else:
        network = getattr(getattr(task.network, "func", task.network), "__qualname__", "")
        extra = _exact(task.network)
    tables = (task.past_forecast, task.past_actual, task.forecast, task.actual)
    later = _later_options(task.options)
    if task.curtailment_cost:
        later["curtailment_cost"] = task.curtailment_cost
    inputs = [network, tables, task.methods, first | later, *options]
    return Fingerprint(_digest(inputs), _digest([extra, _exact([first, options])]))


def _later_options(options: Options) -> dict[str, Any]:
    """The options added since the first release, where they are not at their defaults."""
    changed = {}
    for own in fields(options):
        if own.name not in _FIRST_OPTIONS:
            default = own.default if own.default_factory is MISSING else own.default_factory()
            if (value := _exact(getattr(options, own.name))) != _exact(default):
                changed[own.name] = value
    return changed


def _tables(n: pypsa.Network) -> Any:
    parts = (n.c[name] for name in sorted(n.all_components - {"SubNetwork", "Shape"}))
    tables = [[c.static, {k: v for k, v in c.dynamic.items() if not v.empty}] for c in parts]
    return [*tables, n.snapshot_weightings]


def _curves(n: pypsa.Network) -> Any:
    return {
        f"{part.name} {attr}": curves
        for part in n.components.values()
        for attr, curves in part.piecewise.items()
        if not curves.empty
    }


def _exact(value: Any) -> Any:
    """Data in full. Other objects count by their type, since their text may hold an address."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return {label(key): _exact(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_exact(item) for item in value]
    if is_dataclass(value) and not callable(value):
        return {own.name: _exact(getattr(value, own.name)) for own in fields(value) if own.init}
    if isinstance(value, partial):
        return _exact([value.args, value.keywords])
    if isinstance(value, pypsa.Network):
        return _digest([_tables(value), _curves(value)])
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


def _digest(value: Any) -> str:
    text = json.dumps(_labelled(value), default=_text, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
