"""What the cases share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_robust.uncertainty import UncertaintySet

# PyPSA warns of a branch without resistance. The linear power flow never uses the figure.
LEAST_RESISTANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Case:
    """A system to study. It unpacks as ``n, uncertainty, actual = case``.

    Attributes
    ----------
    network : pypsa.Network
        The unsolved network, which holds the forecast.
    uncertainty : UncertaintySet
        What may happen instead of the forecast.
    actual : pandas.DataFrame
        What did happen, in MW by snapshot, with one column for each uncertain source.
    """

    network: pypsa.Network
    uncertainty: UncertaintySet
    actual: pd.DataFrame

    def __iter__(self) -> Iterator[Any]:
        return iter((self.network, self.uncertainty, self.actual))


def check_slots(slots: Any) -> None:
    if not isinstance(slots, Integral) or slots < 1:
        raise ValueError(f"slots must be a whole number of 1 or more, not {slots!r}.")


def parsed(parse: Callable[..., pd.DataFrame], file: Path, *arguments: Any) -> pd.DataFrame:
    """The caller's own copy of a table. Its file is parsed again only once it has changed."""
    status = file.stat()
    return _cached((status.st_mtime_ns, status.st_size), parse, file, *arguments).copy()


@lru_cache(maxsize=32)
def _cached(version: tuple[int, int], parse: Callable[..., pd.DataFrame], *arguments: Any) -> Any:
    return parse(*arguments)
