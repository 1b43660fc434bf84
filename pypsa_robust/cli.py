"""The command line."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pypsa_robust import NotCertifiedError, RobustConstraints, cases, plot, simulate
from pypsa_robust.grid.tables import quiet


def demo(args: argparse.Namespace) -> int:
    n, uncertainty, actual = cases.ieee30(args.data, args.day, storage=args.storage)
    data = "synthetic profiles" if args.data is None else f"Elia's data for {args.day}"
    print(f"The paper's 30-bus system, {len(n.snapshots)} quarter hours, {data}")
    robust = RobustConstraints(uncertainty)
    n.optimize(extra_functionality=robust, log_to_console=False, progress=False)
    plan = robust.plan(n)
    run = simulate(plan, actual)
    replay = run.validate()
    print("Verdict      safe")
    print(f"Storage      {args.storage:,.0f} MWh")
    print(f"Cost         {plan.cost:,.0f} for the forecast, {run.cost:,.0f} as dispatched")
    print(f"Curtailed    {run.curtailed:,.1f} MWh; unserved {run.unserved:,.1f} MWh")
    slack = round(replay.worst_slack, 4) + 0.0
    print(f"Worst slack  {slack:g}; limits broken: {len(replay.violations)}")
    figure = Figure(figsize=(9, 7), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True)
    plot.uncertainty(uncertainty, actual, ax=top)
    plot.dispatch(run, ax=middle)
    plot.storage(run, ax=bottom)
    figure.savefig(args.figure, dpi=110)
    print(f"Figure       {args.figure}")
    return 0 if replay.ok else 1


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="pypsa-robust")
    own = parser.add_subparsers(required=True).add_parser(
        "demo", help="certify and dispatch the paper's system"
    )
    own.add_argument("--data", type=Path, metavar="FILE", help="Elia's load and wind")
    own.add_argument("--day", metavar="DATE", help="the day in that file, such as 2018-01-06")
    own.add_argument("--storage", type=float, default=1250.0, metavar="MWH")
    own.add_argument("--figure", type=Path, default=Path("pypsa_robust_demo.png"), metavar="FILE")
    args = parser.parse_args(argv)
    try:
        with quiet(), warnings.catch_warnings(action="ignore", category=FutureWarning):
            return demo(args)
    except (ValueError, OSError, NotCertifiedError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
