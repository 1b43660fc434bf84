"""Run the benchmarks, and print each figure beside its baseline and its peak memory.

    python examples/benchmarks/run.py --data FOLDER            # the speed and cost targets
    python examples/benchmarks/run.py --data FOLDER storage    # or any by name

FOLDER holds elia/2018.csv.gz, elia/2022.csv.gz, rts-gmlc/, pypsa/, pypsa-eur/ and ucjl/.
Each benchmark runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fitting
import long_runs
import memory
import outages
import quality
import speed

TARGETS = {
    "fuel": quality.fuel,
    "real-time": quality.real_time,
    "step": speed.step,
    "ieee30": speed.ieee30,
    "rts-hourly": speed.rts_hourly,
    "rts-quarters": speed.rts_quarters,
    "scigrid": speed.scigrid,
    "scigrid-hook": speed.scigrid_hook,
    "france": speed.france,
    "polish": speed.polish,
    "polish-tight": speed.polish_tight,
    "pegase": speed.pegase,
    "growth": speed.growth,
    "rts-outages": outages.rts,
    "polish-outages": outages.polish,
    "year": long_runs.year,
}
OTHERS = {
    "links": quality.links,
    "public": quality.public,
    "storage": quality.storage,
    "rts-safety": quality.rts_safety,
    "outside": quality.outside,
    "verdicts": quality.verdicts,
    "other-tools": long_runs.other_tools,
    "many-buses": memory.many_buses,
    "many-days": memory.many_days,
    "coverage": fitting.coverage,
}


def measure(name: str, data: Path) -> None:
    warnings.simplefilter("ignore", FutureWarning)
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)
    start = time.perf_counter()
    for line in (TARGETS | OTHERS)[name](data):
        print(f"{name:15}{line}", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(f"{name:15}peak memory {peak:.2f} GB; {time.perf_counter() - start:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TARGETS | OTHERS))
    parser.add_argument("--data", type=Path, default=os.environ.get("PYPSA_ROBUST_DATA"))
    args = parser.parse_args()
    if args.data is None or not args.data.is_dir():
        parser.error("give the data folder with --data or PYPSA_ROBUST_DATA")
    if unknown := set(args.names) - set(TARGETS | OTHERS):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    for name in args.names or TARGETS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(measure, name, args.data).result()


if __name__ == "__main__":
    main()
