"""Run benchmarks, print each case's figures as they come, and write them into the docs.

    python examples/benchmarks/run.py                                 # list the names and cases
    python examples/benchmarks/run.py --data FOLDER ieee30 storage    # every case of these
    python examples/benchmarks/run.py --data FOLDER rts-hourly:11-15 --repeats 1 --write

NAME:TEXT picks the cases that contain TEXT. FOLDER holds elia/2018.csv.gz, elia/2022.csv.gz,
elia/2022_solar.csv.gz, rts-gmlc/, pypsa/, pypsa-eur/ and ucjl/. Each case runs in a process of its
own, so that its peak memory is its own.
"""

import argparse
import logging
import multiprocessing
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import audits
import energy_limits
import fitting
import long_runs
import memory
import networks
import outages
import quality
import real_days
import records
import seams
import speed
from common import ELIA_DAYS, SEASONS, Setup
from records import Record

DOCS = Path(__file__).parents[2] / "docs"


class Benchmark(NamedTuple):
    """`measure` takes the setup, and one of the `cases` if there are any."""

    measure: Callable[..., Record]
    cases: Sequence[str] = ()


BENCHMARKS = {
    "ieee30": Benchmark(speed.ieee30, ELIA_DAYS),
    "rts-hourly": Benchmark(speed.rts_hourly, [f"2020-{month:02}-15" for month in range(1, 13)]),
    "rts-quarters": Benchmark(speed.rts_quarters, SEASONS),
    "tiny": Benchmark(speed.tiny, speed.TINY),
    "italy": Benchmark(speed.italy),
    "many-units": Benchmark(speed.many_units),
    "scigrid": Benchmark(speed.scigrid, list(speed.WIDTHS)),
    "scigrid-hook": Benchmark(speed.scigrid_hook, list(speed.WIDTHS)),
    "france": Benchmark(speed.france),
    "polish": Benchmark(speed.polish),
    "polish-tight": Benchmark(speed.polish_tight),
    "pegase": Benchmark(speed.pegase),
    "step": Benchmark(speed.step, list(speed.STEPS)),
    "growth": Benchmark(speed.growth, list(speed.LENGTHS)),
    "rts-outages": Benchmark(outages.rts),
    "polish-outages": Benchmark(outages.polish),
    "many-days": Benchmark(memory.many_days),
    "many-buses": Benchmark(memory.many_buses),
    "fuel": Benchmark(quality.fuel),
    "real-time": Benchmark(quality.real_time, list(quality.COUNTRIES)),
    "links": Benchmark(quality.links, list(quality.LOADS)),
    "public": Benchmark(quality.public, list(networks.PUBLIC)),
    "storage": Benchmark(quality.storage, list(quality.HORIZONS)),
    "rts-safety": Benchmark(quality.rts_safety, SEASONS),
    "outside": Benchmark(quality.outside),
    "verdicts": Benchmark(quality.verdicts),
    "random": Benchmark(quality.random),
    "year": Benchmark(long_runs.year),
    "seams": Benchmark(seams.seams),
    "audit": Benchmark(audits.public, list(audits.PUBLIC)),
    "audit-optimum": Benchmark(audits.optimum, audits.SEEDS),
    "other-tools": Benchmark(long_runs.other_tools, list(long_runs.CHANGES)),
    "coverage": Benchmark(fitting.coverage, list(fitting.CASES)),
    "energy-floor": Benchmark(energy_limits.tightness, list(energy_limits.SMALL)),
    "energy-speed": Benchmark(energy_limits.slowdown, list(energy_limits.LARGE)),
    "firm": Benchmark(real_days.fits, real_days.FITS),
    "typical": Benchmark(real_days.typical_errors, real_days.TYPICAL),
}


def chosen(words: Sequence[str]) -> list[tuple[str, str]]:
    """The benchmark and case of each row that the words ask for."""
    rows = []
    for word in words:
        name, _, text = word.partition(":")
        if name not in BENCHMARKS:
            raise ValueError(f"no benchmark is named {name}")
        if not (cases := [case for case in BENCHMARKS[name].cases or [""] if text in case]):
            raise ValueError(f"no case of {name} contains {text!r}")
        rows += [(name, case) for case in cases]
    return list(dict.fromkeys(rows))


def _quietly(measure: Callable[..., Record], setup: Setup, case: str) -> Record:
    warnings.simplefilter("ignore", FutureWarning)
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)
    return measure(setup, case) if case else measure(setup)


def in_own_process(measure: Callable[..., Record], setup: Setup, case: str) -> Record:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_quietly, measure, setup, case).result()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME[:TEXT]")
    add("--data", type=Path, default=os.environ.get("PYPSA_ROBUST_DATA"), metavar="FOLDER")
    add("--write", action="store_true", help="replace the measured rows in the docs")
    add("--repeats", type=int, default=Setup.repeats, help="runs of what takes under a minute (3)")
    add("--count", type=int, default=Setup.count, help="networks in `random` (1000)")
    add(
        "--pypsa-limit",
        type=float,
        default=Setup.pypsa_limit,
        metavar="SECONDS",
        help="when to stop PyPSA's solve in the speed and outage tables (200); 0 leaves it out",
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """A case that fails leaves its row as it was, and the others still run."""
    args = (parser := _parser()).parse_intermixed_args(arguments)
    if min(args.repeats, args.count) < 1 or args.pypsa_limit < 0:
        parser.error("--repeats and --count must be at least 1, and --pypsa-limit at least 0")
    try:
        rows = chosen(args.names)
    except ValueError as error:
        parser.error(str(error))
    if not rows:
        for name, benchmark in BENCHMARKS.items():
            print(f"{name:16}{'; '.join(benchmark.cases)}".rstrip())
    setup, failed = Setup(args.data, args.repeats, args.count, args.pypsa_limit), False
    for name, case in rows:
        (measure, cases), start = BENCHMARKS[name], time.perf_counter()
        print(f"{name} {case}".rstrip(), flush=True)
        try:
            record = in_own_process(measure, setup, case)
            for column, value in record.items():
                print(f"  {column:32}{records.cell(value)}".rstrip())
            if args.write:
                pages = sorted(DOCS.glob("*.md"))
                if not [page for page in pages if records.write(page, name, case, record, cases)]:
                    raise ValueError(f"No table in {DOCS} is marked for {name}.")
        except Exception:
            traceback.print_exc()
            failed = True
        print(f"  ({time.perf_counter() - start:.0f} s)", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
