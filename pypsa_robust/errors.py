"""The package's exceptions and warnings, and helpers that word them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


class UnsupportedFeatureError(ValueError, NotImplementedError):
    """The network uses a PyPSA feature that the guarantee does not cover."""


class NotCertifiedError(RuntimeError):
    """There is no plan: the solve failed, or its numbers break a margin."""


class DispatchError(RuntimeError):
    """A real-time snapshot could not be dispatched. The dispatcher's state is unchanged."""


class ScheduleOnlyWarning(UserWarning):
    """A limit binds the forecast schedule but not the real-time dispatch."""


def listing(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def first_cell(wrong: Any, snapshots: pd.Index, names: Iterable[object]) -> str:
    """Name the earliest true cell of a snapshot-by-name table."""
    slot, column = np.argwhere(wrong)[0]
    return f"{str(list(names)[column])!r} at {snapshots[slot]}"
