"""The arguments of each command."""

import argparse
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

from pypsa_robust.options import Options

_EXIT_CODES = """exit codes:
  0  safe, and if dispatched, with no limit broken
  2  bad input
  3  unsafe
  4  undecided, or in operate a window or snapshot that did not certify
  5  the dispatch broke a limit: it shed load, forced power off or overran a budget"""

_EXAMPLES = {
    "assess": "pypsa-robust assess solved.nc --day 2013-03-02 --percent 15 --curtailment",
    "simulate": "pypsa-robust simulate grid.nc --source wind --lower p10.csv --upper p90.csv "
    "--actual wind.csv",
    "operate": "pypsa-robust operate year.nc --percent 15 --curtailment --actual measured.csv "
    "--horizon 36 --overlap 12 --checkpoint run/",
    "demo": "pypsa-robust demo --data 2018.csv.gz --day 2018-01-06",
}


def parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    top = argparse.ArgumentParser(
        prog="pypsa-robust",
        description="Certify a PyPSA network against every path of wind, sun and load within "
        "bounds,\nand dispatch it without seeing the future.",
        epilog=_EXIT_CODES,
        formatter_class=layout,
    )
    top.add_argument("--version", action="version", version=version("pypsa-robust"))
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        epilog = f"example:\n  {_EXAMPLES[name]}\n\n{_EXIT_CODES}"
        own = commands.add_parser(
            name, help=text, description=text, epilog=epilog, formatter_class=layout
        )
        own.add_argument("--json", action="store_true", help="print the result as JSON")
        return own

    assess = command("assess", "say whether a network can serve every path of a set")
    _add_study(assess)
    assess.add_argument(
        "--save", type=Path, metavar="FILE", help="write the plan to this netCDF file"
    )
    assess.add_argument(
        "--diagnose",
        action="store_true",
        help="if not safe, find what is short; this takes more solves",
    )

    simulate = command("simulate", "certify a network, then dispatch it on what happened")
    _add_study(simulate)
    _add_dispatch(simulate)
    simulate.add_argument(
        "--plan", type=Path, metavar="FILE", help="use this saved plan, and its set and options"
    )

    operate = command("operate", "certify and dispatch window after window, from the true state")
    _add_study(operate)
    _add_dispatch(operate)
    _add_windows(operate)

    demo = command("demo", "certify and dispatch the paper's 30-bus system")
    demo.add_argument(
        "--data",
        type=Path,
        metavar="FILE",
        help="Elia's load and wind; without it the day is synthetic",
    )
    demo.add_argument("--day", metavar="DATE", help="the day in that file")
    demo.add_argument(
        "--storage", type=float, default=1250.0, metavar="MWH", help="default: %(default)g"
    )
    demo.add_argument(
        "--figure",
        type=Path,
        default=Path("pypsa_robust_demo.png"),
        metavar="FILE",
        help="default: %(default)s",
    )
    return top


def _selection(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write it like Region=Flanders, not {text!r}")
    return column, label


def _add_dispatch(own: argparse.ArgumentParser) -> None:
    own.add_argument(
        "--actual", type=Path, metavar="FILE", required=True, help="the sources' MW by snapshot"
    )
    own.add_argument(
        "--lookahead",
        type=int,
        metavar="N",
        help="snapshots to re-optimise; 0 decides each one alone",
    )
    own.add_argument(
        "--curtailment-cost",
        type=float,
        default=0.0,
        metavar="PRICE",
        help="per MWh curtailed, on top of the network's prices",
    )
    own.add_argument(
        "--output",
        type=Path,
        metavar="FILE",
        help="write the dispatched network to this netCDF file",
    )
    own.add_argument("--figure", type=Path, metavar="FILE", help="draw the run to this image")


def _add_windows(own: argparse.ArgumentParser) -> None:
    windows = own.add_argument_group("the windows", "--time-limit is for each of them.")
    for name, default, text in (
        ("horizon", 24, "snapshots in a window"),
        ("overlap", 0, "of those, shared with the next"),
    ):
        text += "; default: %(default)s"
        windows.add_argument(f"--{name}", type=int, default=default, metavar="N", help=text)
    for name in ("first", "last"):
        windows.add_argument(f"--{name}", metavar="TIME", help=f"the {name} date or time to run")
    windows.add_argument(
        "--target-levels", type=Path, metavar="FILE", help="MWh by snapshot, for each --store"
    )
    windows.add_argument(
        "--store", action="append", metavar="NAME", help="a store in that file; default: all there"
    )
    windows.add_argument(
        "--storage-value", type=float, metavar="PRICE", help="of a MWh left, in place of targets"
    )
    windows.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="keep finished windows here, and resume"
    )


def _add_study(own: argparse.ArgumentParser) -> None:
    own.add_argument("network", type=Path, help="a PyPSA netCDF file or CSV folder")
    own.add_argument(
        "--day",
        metavar="DATE",
        help="take this day of a longer or solved network, as operating_window does",
    )
    bounds = own.add_argument_group(
        "the set",
        "Give --percent, or --lower and --upper, or both histories.\n"
        "Files are CSV or Excel, in MW, with a column of times and one for each source.",
    )
    bounds.add_argument(
        "--source",
        action="append",
        metavar="NAME",
        help="an uncertain Generator or Load; may be repeated",
    )
    bounds.add_argument(
        "--carrier",
        action="append",
        metavar="NAME",
        help="all generators of this carrier; may be repeated. Default: wind and sun",
    )
    bounds.add_argument(
        "--loads", type=float, metavar="X", help="with --percent: loads within X%% too"
    )
    bounds.add_argument(
        "--percent", type=float, metavar="X", help="within X%% of the network's forecast"
    )
    for name, text in (
        ("lower", "the lower bounds"),
        ("upper", "the upper bounds"),
        ("past-forecast", "past forecasts, to fit the set to"),
        ("past-actual", "what was measured then"),
    ):
        bounds.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    bounds.add_argument(
        "--coverage",
        type=float,
        default=0.9,
        metavar="SHARE",
        help="of past days to hold; default: %(default)g",
    )
    bounds.add_argument(
        "--max-step", type=float, metavar="MW", help="the most that a source moves in one snapshot"
    )
    files = own.add_argument_group("reading files")
    files.add_argument(
        "--timezone", metavar="ZONE", help="of times without an offset, such as Europe/Brussels"
    )
    files.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="how to read 01/02/2024"
    )
    files.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,"
    )
    files.add_argument(
        "--stamp", choices=["start", "end"], help="whether a time starts or ends its interval"
    )
    files.add_argument(
        "--time", metavar="COLUMN", help="the column of times, or several, as in Date,Hour"
    )
    files.add_argument("--header", type=int, metavar="LINE", help="the header's line, from 1")
    files.add_argument("--sheet", metavar="NAME", help="the worksheet, if there are several")
    files.add_argument(
        "--where",
        action="append",
        type=_selection,
        metavar="COLUMN=LABEL",
        help="keep the rows with this label; may be repeated, and the labels kept are summed",
    )
    model = own.add_argument_group("the model")
    for option in fields(Options):
        if option.metadata:
            flag = "--" + option.name.replace("_", "-")
            model.add_argument(flag, default=option.default, **option.metadata)
    model.add_argument("--solver", metavar="NAME", help="any that linopy has; default: highs")
    model.add_argument(
        "--time-limit", type=float, default=600.0, metavar="SECONDS", help="default: %(default)g"
    )
    model.add_argument(
        "--mip-gap",
        type=float,
        default=0.01,
        metavar="GAP",
        help="for unit commitment; default: %(default)g",
    )
