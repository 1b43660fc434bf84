"""Run an audit from the arguments, and write its three files."""

import multiprocessing
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from typing import Any

import pandas as pd

from pypsa_robust import Audit, audit
from pypsa_robust.auditing.year import SolvedYear
from pypsa_robust.cli import inputs
from pypsa_robust.files.archive import replacing
from pypsa_robust.files.pypsa_file import export_network
from pypsa_robust.plot.audits import _calendar_figure

#: How text begins that a spreadsheet would take for a formula.
_FORMULA = r"^(?=\s*[=+\-@])"


def name_outputs(args: Namespace) -> None:
    """The run lies beside the network, and the other two files beside the run."""
    network = args.network if args.network.stem.strip(".") else args.network.resolve()
    name = network.name if network.is_dir() else network.stem
    args.output = args.output or network.parent / f"{name}-audit.nc"
    args.days = args.days or args.output.parent / f"{args.output.stem}.csv"
    args.figure = args.figure or args.output.parent / f"{args.output.stem}.png"


def audited(args: Namespace, solving: dict[str, Any]) -> Audit:
    if args.workers < 1:
        raise ValueError(f"--workers must be 1 or more, not {args.workers}.")
    n = inputs.read_network(args.network)
    snapshots = inputs.read_span(args, n)
    year = SolvedYear.of(n, snapshots, args.period, args.scenario)
    errors = inputs.read_errors(args, year.network, year.window(args.horizon, args.overlap)[0])
    forecast = args.forecast and inputs.read_table(args, args.forecast, list(errors.sources))
    same = ("horizon", "overlap", "period", "scenario", "checkpoint")
    settings = {name: getattr(args, name) for name in same} | solving
    spawn = multiprocessing.get_context("spawn")  # a fork can hang on a solver's threads
    with ProcessPoolExecutor(args.workers, spawn) if args.workers > 1 else nullcontext() as pool:
        return audit(n, errors, forecast, args.seed or 0, snapshots, executor=pool, **settings)


def write(year: Audit, args: Namespace) -> None:
    days = year.days.assign(cause=year.days["cause"].str.replace(_FORMULA, "'", regex=True))
    with replacing(args.days) as draft:
        days.round(6).to_csv(draft, compression=None)
    with replacing(args.figure) as draft:
        _calendar_figure(year).savefig(draft, dpi=100, format=args.figure.suffix[1:] or "png")
    export_network(year.runs["vgsp"].network, args.output)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows for JSON, which has no NaN."""
    return table.reset_index().replace({float("nan"): None}).to_dict("records")
