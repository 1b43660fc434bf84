"""The arguments of each command."""

import argparse
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from pypsa_robust import __version__
from pypsa_robust.options import Options

_EXIT_CODES = """exit codes:
  0  safe, and if dispatched, with no limit broken
  2  bad input
  3  unsafe
  4  undecided, or in operate a window or snapshot that did not certify
  5  the dispatch broke a limit: it shed load, forced power off or overran a budget"""
_AUDIT_CODES = """exit codes:
  0  the audit ran and its files are written, whatever it found
  2  bad input"""

_EXAMPLES = {
    "assess": "pypsa-robust assess solved.nc --day 2013-03-02 --coverage 0.9 --curtailment",
    "simulate": "pypsa-robust simulate grid.nc --source wind --lower p10.csv --upper p90.csv "
    "--actual wind.csv",
    "operate": "pypsa-robust operate year.nc --percent 15 --curtailment --actual measured.csv "
    "--horizon 36 --overlap 12 --checkpoint run/",
    "audit": "pypsa-robust audit solved.nc --rmse onwind=0.06 --seed 0 --seed 1 --workers 4",
    "demo": "pypsa-robust demo --data 2018.csv.gz --day 2018-01-06",
}
#: The type of a flag's value, by the word that stands for it in the help. Any other is text.
_TYPES: dict[str, Any] = {"FILE": Path, "FOLDER": Path, "N": int, "LINE": int}
_TYPES |= dict.fromkeys(["X", "MW", "MWH", "SHARE", "PRICE", "SECONDS", "GAP"], float)


def _flag(group: Any, usage: str, text: str, **argument: Any) -> None:
    """Add a flag that takes a value, from its usage such as ``--save FILE``."""
    flag, value = usage.split()
    group.add_argument(flag, metavar=value, help=text, **{"type": _TYPES.get(value), **argument})


def parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    top = argparse.ArgumentParser(
        prog="pypsa-robust",
        description="Certify a PyPSA network against every path of wind, sun and load within "
        "bounds,\nand dispatch it without seeing the future.",
        epilog=f"{_EXIT_CODES}\naudit gives 0 whatever it finds, or 2.",
        formatter_class=layout,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, codes: str = _EXIT_CODES) -> argparse.ArgumentParser:
        epilog = f"example:\n  {_EXAMPLES[name]}\n\n{codes}"
        own = commands.add_parser(
            name, help=text, description=text, epilog=epilog, formatter_class=layout
        )
        own.add_argument("--json", action="store_true", help="print the result as JSON")
        return own

    assess = command("assess", "say whether a network can serve every path of a set")
    _add_study(assess)
    _flag(assess, "--save FILE", "write the plan to this netCDF file")
    text = "if not safe, find what is short; this takes more solves"
    assess.add_argument("--diagnose", action="store_true", help=text)

    simulate = command("simulate", "certify a network, then dispatch it on what happened")
    _add_study(simulate)
    _add_dispatch(simulate)
    _flag(simulate, "--plan FILE", "use this saved plan, and its set and options")

    operate = command("operate", "certify and dispatch window after window, from the true state")
    _add_study(operate)
    _add_dispatch(operate)
    _add_windows(operate)

    text = "run a solved network without foresight, and say what its solution has hidden"
    _add_audit(command("audit", text, _AUDIT_CODES))

    demo = command("demo", "certify and dispatch the paper's 30-bus system")
    _flag(demo, "--data FILE", "Elia's load and wind; without it the day is synthetic")
    _flag(demo, "--day DATE", "the day in that file")
    _flag(demo, "--storage MWH", "default: %(default)g", default=1250.0)
    _flag(demo, "--figure FILE", "default: %(default)s", default=Path("pypsa_robust_demo.png"))
    return top


def _selection(text: str) -> tuple[str, str]:
    column, equals, label = text.partition("=")
    if not (column and equals):
        raise argparse.ArgumentTypeError(f"write it like Region=Flanders, not {text!r}")
    return column, label


def _error_size(text: str) -> tuple[str, float]:
    carrier, _, size = text.rpartition("=")
    with suppress(ValueError):
        if carrier:
            return carrier, float(size)
    raise argparse.ArgumentTypeError(f"write it like onwind=0.08, not {text!r}")


class _Noted(argparse.Action):
    """Stores a value, and as ``has_…`` that it is not the default."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        vars(namespace).update({self.dest: values, f"has_{self.dest}": True})


def _add_dispatch(own: argparse.ArgumentParser) -> None:
    flag = partial(_flag, own)
    flag("--actual FILE", "the sources' MW by snapshot", required=True)
    flag("--lookahead N", "snapshots to re-optimise; 0 decides each one alone")
    text = "per MWh curtailed, on top of the network's prices"
    flag("--curtailment-cost PRICE", text, default=0.0)
    flag("--output FILE", "write the dispatched network to this netCDF file")
    flag("--figure FILE", "draw the run to this image")


def _add_windows(own: argparse.ArgumentParser) -> None:
    windows = own.add_argument_group("the windows", "--time-limit is for each of them.")
    flag = partial(_flag, windows)
    flag("--horizon N", "snapshots in a window; default: %(default)s", default=24)
    flag("--overlap N", "of those, shared with the next; default: %(default)s", default=0)
    flag("--first TIME", "the first date or time to run")
    flag("--last TIME", "the last date or time to run")
    flag("--target-levels FILE", "MWh by snapshot, for each --store")
    flag("--store NAME", "a store in that file; default: all there", action="append")
    flag("--storage-value PRICE", "of a MWh left, in place of targets")
    flag("--checkpoint FOLDER", "keep finished windows here, and resume")


def _add_audit(own: argparse.ArgumentParser) -> None:
    own.add_argument("network", type=Path, help="a solved PyPSA netCDF file or CSV folder")
    own.set_defaults(source=None, loads=None)
    flag = partial(_flag, own)
    flag("--output FILE", "the run with the guarantee; default: NETWORK-audit.nc, beside it")
    flag("--days FILE", "the table of days; default: as --output, with .csv")
    flag("--figure FILE", "the calendar; default: as --output, with .png")

    flag = partial(_flag, own.add_argument_group("the forecasts and their errors"))
    flag("--coverage SHARE", "of windows that a set holds; default: %(default)g", default=0.9)
    flag("--rmse CARRIER=X", "of typical errors, per unit", action="append", type=_error_size)
    flag("--carrier NAME", "uncertain; may be repeated. Default: wind and sun", action="append")
    flag("--seed N", "of the drawn forecasts; may be repeated. Default: 0", action="append")
    flag("--forecast FILE", "your own in place of drawn ones: MW by snapshot and source")

    flag = partial(_flag, own.add_argument_group("the windows", "--time-limit is for each."))
    flag("--horizon N", "snapshots in a window; default: 36 hours")
    flag("--overlap N", "of those, shared with the next; default: a third")
    flag("--first TIME", "the first date or time to run")
    flag("--last TIME", "the last date or time to run")
    flag("--period N", "the investment period, if there are several")
    flag("--scenario NAME", "the scenario, if there are several")
    flag("--checkpoint FOLDER", "keep finished windows here, and resume")
    flag("--workers N", "processes, up to two for each seed; default: %(default)s", default=1)
    _add_reading(own)
    _add_model(own, 300.0, on=("curtailment", "links"))


def _add_study(own: argparse.ArgumentParser) -> None:
    own.add_argument("network", type=Path, help="a PyPSA netCDF file or CSV folder")
    text = "take this day of a longer or solved network, as operating_window does"
    _flag(own, "--day DATE", text)

    bounds = own.add_argument_group(
        "the set",
        "Give --coverage, or --percent, or --lower and --upper, or both histories.\n"
        "Files are CSV or Excel, in MW, with a column of times and one for each source.",
    )
    flag = partial(_flag, bounds)
    flag("--source NAME", "an uncertain Generator or Load; may be repeated", action="append")
    text = "all generators of this carrier; may be repeated. Default: wind and sun"
    flag("--carrier NAME", text, action="append")
    flag("--loads X", "with --percent: loads within X%% too")
    flag("--percent X", "within X%% of the network's forecast")
    flag("--lower FILE", "the lower bounds")
    flag("--upper FILE", "the upper bounds")
    flag("--past-forecast FILE", "past forecasts, to fit the set to")
    flag("--past-actual FILE", "what was measured then")
    text = "of days to hold: of the histories, by default %(default)g, or else of typical errors"
    flag("--coverage SHARE", text, default=0.9, action=_Noted)
    flag("--rmse CARRIER=X", "of typical errors, per unit", action="append", type=_error_size)
    text = "with histories: limit the energy too, and fit for --curtailment if it is given"
    bounds.add_argument("--energy-limits", action="store_true", help=text)
    flag("--max-step MW", "the most that a source moves in one snapshot")
    flag("--max-energy-below MWH", "the most by which a source is under its forecast in all")
    flag("--max-energy-above MWH", "the same, over it")
    _add_reading(own)
    _add_model(own, 600.0)


def _add_reading(own: argparse.ArgumentParser) -> None:
    flag = partial(_flag, files := own.add_argument_group("reading files"))
    flag("--timezone ZONE", "of times without an offset, such as Europe/Brussels")
    text = "how to read 01/02/2024"
    files.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help=text)
    flag("--decimal MARK", "the decimal mark: . or ,", choices=[".", ","])
    text = "whether a time starts or ends its interval"
    files.add_argument("--stamp", choices=["start", "end"], help=text)
    flag("--time COLUMN", "the column of times, or several, as in Date,Hour")
    flag("--header LINE", "the header's line, from 1")
    flag("--sheet NAME", "the worksheet, if there are several")
    text = "keep the rows with this label; may be repeated, and the labels kept are summed"
    flag("--where COLUMN=LABEL", text, action="append", type=_selection)


def _add_model(own: argparse.ArgumentParser, seconds: float, on: tuple[str, ...] = ()) -> None:
    """The options in `on` hold unless a flag such as ``--no-links`` turns them off."""
    flag = partial(_flag, model := own.add_argument_group("the model"))
    for option in fields(Options):
        if option.metadata:
            name = "--" + option.name.replace("_", "-")
            argument = {"default": option.default, **option.metadata}
            if option.name in on:
                argument |= {"default": True, "action": argparse.BooleanOptionalAction}
                argument["help"] += "; default: on"
            model.add_argument(name, **argument)
    flag("--solver NAME", "any that linopy has; default: highs")
    flag("--time-limit SECONDS", "default: %(default)g", default=seconds)
    flag("--mip-gap GAP", "for unit commitment; default: %(default)g", default=0.01)
