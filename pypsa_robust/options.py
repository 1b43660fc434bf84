"""The options that every entry shares. Each is declared here and nowhere else.

`RobustConstraints` inherits its arguments from `Options`, saved files keep every field, and the
command line has a flag for each field that names one.
"""

import argparse
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

ZoneChoice = Mapping[str, Collection[str]] | int | None


class _NamesOrAll(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values or True)


def _flag(default: Any, text: str, **argument: Any) -> Any:
    """An option that the command line has too, with its arguments for `argparse`."""
    return field(default=default, metadata={"help": text, **(argument or {"action": "store_true"})})


@dataclass(eq=False, kw_only=True)
class Options:
    """See `RobustConstraints` for the meaning of each."""

    curtailment: bool | Collection[str] = _flag(False, "let uncertain generators be curtailed")
    policy: str = _flag("vgsp", "default: %(default)s", choices=["vgsp", "affine"])
    zones: ZoneChoice = None
    units: Collection[str] | None = None
    load_shedding: bool = False
    final_level: Mapping[str, float] | None = None
    commitment: pd.DataFrame | None = field(default=None, repr=False)
    commitment_block: int = 1
    share_block: int | None = None
    speeds: Sequence[float] | None = None
    hold_budgets: bool = _flag(False, "keep energy and emission limits on every path")
    links: bool | Collection[str] = _flag(False, "let Links respond to errors")
    branch_outages: bool | Collection[Any] = _flag(
        False,
        "cover the loss of these branches, or of any if none is named",
        nargs="*",
        action=_NamesOrAll,
        metavar="NAME",
    )
    emergency_rating: float | pd.Series | Mapping[Any, float] = _flag(  # noqa: RUF009
        1.0, "on the ratings after an outage; default: %(default)g", type=float, metavar="FACTOR"
    )
    circuit_outages: bool = True
    unit_outages: Collection[str] | None = _flag(
        None, "hold a reserve for the loss of these units", nargs="+", metavar="NAME"
    )
    quick_start: Collection[str] | None = _flag(
        None, "units that may start in real time before load is shed", nargs="+", metavar="NAME"
    )

    def __post_init__(self) -> None:
        if self.policy not in ("vgsp", "affine"):
            raise ValueError(f"policy must be 'vgsp' or 'affine', not {self.policy!r}.")
        for name in ("commitment_block", "share_block"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and value >= 1):
                raise ValueError(f"{name} must be a number of snapshots from 1, not {value!r}.")
        if self.speeds is not None and not all(0 <= speed < np.inf for speed in self.speeds):
            raise ValueError(f"speeds must be MW per snapshot, zero or more, not {self.speeds}.")
        for name in ("links", "branch_outages"):
            if getattr(self, name) is None:
                setattr(self, name, False)
        for name in ("unit_outages", "quick_start"):
            if not isinstance(value := getattr(self, name), Collection | None):
                raise TypeError(f"{name} must be names of generators or Links, not {value!r}.")
        for name in ("curtailment", "links", "branch_outages"):
            if not isinstance(value := getattr(self, name), bool | np.bool_ | Collection):
                raise TypeError(f"{name} must be True, False or names, not {value!r}.")


def options_in(holder: Any) -> dict[str, Any]:
    """The options among an object's attributes."""
    return {x.name: getattr(holder, x.name) for x in fields(Options) if hasattr(holder, x.name)}


def owned(options: Options) -> Options:
    """A copy that later changes to the user's lists and tables do not reach."""

    def copied(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: copied(part) for key, part in value.items()}
        return value.copy() if hasattr(value, "copy") else value

    return Options(**copied(options_in(options)))
