"""The package's exceptions and warnings, and helpers that word them."""

import sys
import warnings
from collections.abc import Collection, Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

#: The packages whose frames can stand between a user's call and a warning.
_LIBRARIES = ("pypsa_robust", "pypsa", "linopy", "pandas", "functools", "contextlib")
_PLURAL_VERBS = {"is": "are", "has": "have"}


class UnsupportedFeatureError(ValueError, NotImplementedError):
    """The network uses a PyPSA feature that the guarantee does not cover."""


class NotCertifiedError(RuntimeError):
    """There is no plan: the solve failed, or its numbers break a margin."""


class DispatchError(RuntimeError):
    """A real-time snapshot could not be dispatched. The dispatcher's state is unchanged."""


class ScheduleOnlyWarning(UserWarning):
    """A limit binds the forecast schedule but not the real-time dispatch."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's own call, however deep in the libraries this is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: int | np.integer, noun: str) -> str:
    """``1 store`` or ``2 stores``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def subject(component: str, names: Collection[object], verb: str, most: int = 5) -> str:
    """``Store 'a' has`` or ``Stores 'a', 'b' have``. Give the verb in the singular."""
    if len(names) == 1:
        return f"{component} {listing(names)} {verb}"
    return f"{component}s {listing(names, most)} {_PLURAL_VERBS.get(verb, verb.removesuffix('s'))}"


def moment(snapshot: object) -> str:
    """A time as it is. Any other label is called a snapshot, or it would read as an amount."""
    return str(snapshot) if isinstance(snapshot, date) else f"snapshot {snapshot}"


def during(first: object, last: object) -> str:
    return f"at {moment(first)}" if first == last else f"from {moment(first)} to {moment(last)}"


def first_cell(wrong: Any, snapshots: pd.Index, names: Iterable[object]) -> str:
    """Name the earliest true cell of a snapshot-by-name table."""
    slot, column = np.argwhere(wrong)[0]
    return f"{str(list(names)[column])!r} at {moment(snapshots[slot])}"
