"""Backtest the 30-bus system on Elia's wind, or RTS-GMLC on its own.

    python examples/backtests.py elia --data FOLDER
    python examples/backtests.py rts --data FOLDER --workers 2 --first 2020-10-01

On RTS-GMLC every method carries its state from day to day, and may start the combustion turbines.
Its sets have energy limits, and count on curtailment.
FOLDER holds elia/2018.csv.gz and rts-gmlc/. An interrupted run resumes from --checkpoint.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import pypsa

import pypsa_robust as pr

UNSERVED_COST = 10_000.0  # $ per MWh


def elia_day(table: pd.DataFrame, day: pd.Timestamp) -> pypsa.Network:
    today = table.loc[f"{day:%Y-%m-%d}"]
    capacity = today["wind_capacity_mw"].max()
    return pr.cases.ieee30_network(0.7 * today["load_mw"], today["wind_forecast_mw"], capacity)


def rts_day(folder: Path, day: pd.Timestamp) -> pypsa.Network:
    return pr.cases.rts_gmlc(folder, day.date()).network


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("system", choices=["elia", "rts"])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--first", help="the first day; by default 1 April")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path)
    args = parser.parse_args()
    if args.system == "elia":
        columns = ("load_mw", "wind_mw", "wind_forecast_mw", "wind_capacity_mw")
        table = pd.DataFrame(
            {name: pr.read_series(args.data / "elia" / "2018.csv.gz", name) for name in columns}
        )
        network = partial(elia_day, table)
        days = pd.date_range(args.first or "2018-04-01", periods=30)
        forecast, actual = (
            table[name].to_frame("wind") for name in ("wind_forecast_mw", "wind_mw")
        )
        options = {}
    else:
        network = partial(rts_day, args.data / "rts-gmlc")
        days = pd.date_range(args.first or "2020-04-01", periods=28)
        forecast, actual = pr.cases.rts_gmlc_wind(args.data / "rts-gmlc")
        units = network(days[0]).generators
        turbines = units.index[units.carrier.isin(["gas ct", "oil ct"])]
        options = {"quick_start": list(turbines), "reserve_levels": [0.5, 0.75, 1]}
        options |= {"carry_state": True, "unserved_cost": UNSERVED_COST}
        options["fit_options"] = {"energy_limits": True, "curtailment": True}
        options["methods"] = ["vgsp", "reserve"]
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        result = pr.backtest(
            network,
            forecast,
            actual,
            days,
            curtailment=True,
            solver_options={"mip_rel_gap": 0.01, "time_limit": 30.0},
            **options,
            executor=pool,
            checkpoint=args.checkpoint,
        )
    print(result)
    covered = (
        result.days.dropna(subset="cost")
        .astype({"certified": bool, "inside": bool})
        .query("certified and inside")
    )
    print(f"Unserved on certified days inside their set: {covered['unserved'].sum():g} MWh")


if __name__ == "__main__":
    main()
