"""Read the network and the set that the arguments name."""

import logging
import os
import warnings
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from matplotlib.backend_bases import FigureCanvasBase

from pypsa_robust import operating_window, set_from_network, typical_errors
from pypsa_robust.cli.wording import READING, with_flags
from pypsa_robust.errors import listing, warn
from pypsa_robust.files import pypsa_file
from pypsa_robust.grid.forecast import capacities_of, forecast_of
from pypsa_robust.io.cells import fold, read_sheets
from pypsa_robust.io.series import read_columns
from pypsa_robust.operation.task import around_part
from pypsa_robust.uncertainty import (
    FittedUncertainty,
    UncertaintySet,
    fit_uncertainty,
    set_from_percent,
)

_READ = ["network", "plan", "data", "actual", "forecast", "target_levels"]
_READ += ["lower", "upper", "past_forecast", "past_actual"]
_WRITTEN = ("save", "output", "days", "figure")
_LIMITS = ("max_step", "max_energy_below", "max_energy_above")

logger = logging.getLogger("pypsa_robust.cli")


def check_outputs(args: Namespace) -> None:
    """Before any solve, refuse an output that cannot be written or would replace an input."""
    taken = [path.resolve() for name in _READ if (path := getattr(args, name, None))]
    for name in _WRITTEN:
        if (path := getattr(args, name, None)) is None:
            continue
        full = path.resolve()
        if full in taken or (path.exists() and any(map(full.is_relative_to, taken))):
            raise ValueError(
                f"--{name} {path} would replace another of the files. Choose another name."
            )
        if path.is_dir() or not full.parent.is_dir():
            raise ValueError(f"--{name} {path} must be a file in a folder that exists.")
        if not os.access(path.parent, os.W_OK):
            raise ValueError(f"--{name} {path} is in a read-only folder. Choose another.")
        formats = ["", *FigureCanvasBase.get_supported_filetypes()]
        if name == "figure" and path.suffix[1:].lower() not in formats:
            raise ValueError(f"--figure {path} has no image's ending. Use .png, .pdf or .svg.")
        taken.append(full)


def read_network(path: Path, day: str | None = None) -> pypsa.Network:
    if not path.exists():
        raise FileNotFoundError(f"There is no network at {path}.")
    try:
        n = pypsa_file.read_network(path)
    except Exception as error:  # PyPSA's readers raise many kinds
        raise ValueError(f"PyPSA cannot read {path}: {error}") from error
    if n.c["Bus"].static.empty:
        raise ValueError(
            f"{path} has no buses. Give a netCDF file or a CSV folder that PyPSA exported."
        )
    return n if day is None else operating_window(n, day)


def read_span(args: Namespace, n: pypsa.Network) -> slice | None:
    """From ``--first`` to ``--last``, which are numbers if the snapshots are."""
    ends = [args.first, args.last]
    if pd.api.types.is_integer_dtype(n.snapshots.get_level_values(-1)):
        ends = [int(end) if end and end.isdecimal() else end for end in ends]
    return slice(*ends) if args.first or args.last else None


def sources_of(args: Namespace, n: pypsa.Network) -> list[str]:
    """Those named, and those of the carriers named; by default wind and sun."""
    named = list(args.source or ())
    if named and args.loads is not None:
        raise ValueError(
            "--loads goes with carriers. Leave out --source, or name the loads with it."
        )
    if named and not args.carrier:
        return named
    picked = set_from_network(n, 0, carriers=args.carrier, loads=args.loads).sources
    return list(dict.fromkeys([*named, *picked]))


def read_table(args: Namespace, path: Path, sources: Sequence[str]) -> pd.DataFrame:
    """Read the sources from a file, and name it in each warning and assumption."""
    where: dict[str, list[str]] = {}
    for column, label in args.where or ():
        where.setdefault(column, []).append(label)
    options = {name: getattr(args, name) for name in READING}
    with warnings.catch_warnings(record=True) as caught:
        table = read_columns(path, sources, where=where, **options)
    for warning in caught:
        warn(f"{path.name}: {with_flags(str(warning.message))}", warning.category)
    for text in table.attrs.pop("assumptions"):
        logger.info("%s", text, extra={"files": [path.name]})
    return table


def read_targets(args: Namespace, n: pypsa.Network) -> pd.DataFrame | None:
    """Read the levels of each ``--store``, by default of every store that the file names."""
    if (path := args.target_levels) is None:
        if args.store:
            warn("--store has no effect without --target-levels.")
        return None
    if args.store:
        return read_table(args, path, args.store)
    stores = [*n.c["StorageUnit"].static.index, *n.c["Store"].static.index]
    try:
        sheets = read_sheets(path, stores)
    except ValueError as error:
        raise ValueError(f"Cannot read {path.name}: {error}") from None
    cells = set(map(fold, {cell for x in sheets for row in x.rows for cell in row.cells}))
    if not (named := [store for store in stores if fold(store) in cells]):
        raise ValueError(
            f"{path.name} has no column for any store: {listing(stores) or 'there is none'}. "
            "Name its columns after the stores, or check --target-levels and --store."
        )
    if others := [store for store in stores if store not in named]:
        logger.info("%s", f"It sets no target for {listing(others)}.", extra={"files": [path.name]})
    return read_table(args, path, named)


def read_errors(args: Namespace, n: pypsa.Network, horizon: Any) -> FittedUncertainty:
    """The typical errors that the flags describe."""
    if args.source or args.loads is not None:
        raise ValueError(
            "Typical errors are by carrier. In place of --source and --loads, give --carrier, and "
            "--rmse load=0.035 for the loads."
        )
    rmse = dict(args.rmse or ())
    how = {"horizon": horizon, "carriers": args.carrier}
    errors = typical_errors(n, args.coverage, rmse, "load" in rmse, args.curtailment, **how)
    logger.info("The sets are for %s.", errors.description)
    return errors


def read_set(args: Namespace, n: pypsa.Network, horizon: int | None = None) -> Any:
    """With a `horizon`, a set whose limits are fitted to a window is a function of the window."""
    ways = [[args.percent], [args.lower, args.upper], [args.past_forecast, args.past_actual]]
    given = [way for way in ways if any(part is not None for part in way)]
    is_typical = not given and ("has_coverage" in args or bool(args.rmse))
    if not is_typical and (len(given) != 1 or None in given[0] or args.rmse):
        raise ValueError(
            "Give one of: --percent; --lower and --upper; --past-forecast and --past-actual; "
            "--coverage alone, with any --rmse. --source or --carrier picks the sources."
        )
    limits = {name: getattr(args, name) for name in _LIMITS}
    if is_typical or args.past_actual:
        if own := [name.replace("_", "-") for name, x in limits.items() if x is not None]:
            raise ValueError(
                f"A fitted set has its own step limits and sums. Leave out --{own[0]}."
            )
        fitted = read_errors(args, n, horizon or len(n.snapshots)) if is_typical else _fit(args, n)
        forecast = forecast_of(n, fitted.sources)
        if horizon and (is_typical or args.energy_limits):
            return partial(around_part, fitted, forecast)
        return fitted.around(forecast)
    if args.energy_limits:
        raise ValueError("--energy-limits is for histories. Give --max-energy-below instead.")
    if args.percent is not None and not args.source:
        return set_from_network(n, args.percent, carriers=args.carrier, loads=args.loads, **limits)
    forecast = forecast_of(n, sources := sources_of(args, n))
    limits["hours"] = n.snapshot_weightings["stores"]
    if args.percent is not None:
        capacity = capacities_of(n, forecast.columns)
        return set_from_percent(forecast, args.percent, capacity=capacity, **limits)
    lower, upper = (read_table(args, path, sources) for path in given[0])
    if args.max_energy_below is None and args.max_energy_above is None:
        return UncertaintySet(lower, upper, args.max_step)
    lower, upper = (x[x.index.isin(n.snapshots)] for x in (lower, upper))
    return UncertaintySet(lower, upper, forecast=forecast, **limits)


def _fit(args: Namespace, n: pypsa.Network) -> FittedUncertainty:
    sources = sources_of(args, n)
    capacity = capacities_of(n, forecast_of(n, sources).columns)
    return fit_uncertainty(
        read_table(args, args.past_forecast, sources),
        read_table(args, args.past_actual, sources),
        args.coverage,
        capacity=capacity,
        minimum=dict.fromkeys(capacity, 0.0) if args.curtailment else None,
        energy_limits=args.energy_limits,
        curtailment=args.energy_limits and args.curtailment,
    )
