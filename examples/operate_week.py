"""Operate RTS-GMLC for a week on its measured wind, and draw it.

    python examples/operate_week.py --data FOLDER --figure week.png

FOLDER holds rts-gmlc/. Each window's set is fitted to the 90 days before it.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import pypsa_robust as pr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--figure", type=Path, default=Path("week.png"))
    parser.add_argument("--checkpoint", type=Path)
    args = parser.parse_args()
    n = pr.cases.rts_gmlc(args.data / "rts-gmlc", "2020-04-01", slots=7 * 24).network
    forecast, actual = pr.cases.rts_gmlc_wind(args.data / "rts-gmlc")
    limits = {"capacity": n.generators.p_nom[forecast.columns].to_dict(), "minimum": 0.0}
    limits |= {"energy_limits": True, "curtailment": True}

    def bounds(snapshots: pd.DatetimeIndex) -> pr.UncertaintySet:
        past = slice(snapshots[0] - pd.Timedelta(days=90), snapshots[0] - pd.Timedelta(hours=1))
        fitted = pr.fit_uncertainty(forecast[past], actual[past], 0.9, **limits)
        return fitted.around(forecast.loc[snapshots])

    run = pr.operate(
        n,
        bounds,
        actual,
        horizon=36,
        overlap=12,
        curtailment=True,
        quick_start=n.generators.index[n.generators.carrier.isin(["gas ct", "oil ct"])],
        solver_options={"mip_rel_gap": 0.01, "time_limit": 90.0},
        checkpoint=args.checkpoint,
    )
    print(run, run.validate(), f"{run.certified.sum()} snapshots certified", sep="\n")
    print(f"Units started in real time: {list(run.started.columns[run.started.any()])}")

    layout = {"sharex": True, "height_ratios": [2, 3.6, 1.8], "layout": "constrained"}
    figure, axes = plt.subplots(3, figsize=(10, 7.4), **layout)
    pr.plot.uncertainty(run.uncertainty, run.actual, ax=axes[0])
    pr.plot.dispatch(run, ax=axes[1])
    pr.plot.storage(run, ax=axes[2])
    figure.savefig(args.figure, dpi=90)


if __name__ == "__main__":
    main()
