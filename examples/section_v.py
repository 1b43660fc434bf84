"""Redo section V of the paper on a real Elia day: Fig. 5 and Table III.

python examples/section_v.py --data elia/2018.csv.gz --day 2018-01-06
"""

import argparse
import logging
import warnings
from pathlib import Path

import pandas as pd
import pypsa
from matplotlib.figure import Figure

import pypsa_robust as pr
from pypsa_robust.pair import Signal, estimate_size_for

HORIZONS = (12, 24, 48, 72, 96)
PAPER_SAVINGS = {0.5: 3.02, 0.8: 4.54, 1.0: 4.86}
LIMIT = {"time_limit": 300.0}


def printed_size(n: pypsa.Network, uncertainty: pr.UncertaintySet) -> tuple[float, float]:
    """(29) in MWh and (30) in MW, with the whole fleet as one generator."""
    load = n.loads_t.p_set.sum(axis=1)
    demand = Signal(
        *((load - bound["wind"]).to_numpy() for bound in (uncertainty.upper, uncertainty.lower)),
        *(2 * [0 * load.to_numpy() + 350.0]),
    )
    energy, power = estimate_size_for(
        demand, (n.generators.p_nom * n.generators.ramp_limit_up).sum()
    )
    return energy / 4, power


def storage(data: Path, day: str) -> pd.DataFrame:
    rows = {}
    for slots in HORIZONS:
        n, uncertainty, _ = pr.cases.ieee30(data, day, slots=slots)
        pairs, affine = (
            pr.minimum_storage(n, uncertainty, "hydro", policy, solver_options=LIMIT)
            for policy in ("vgsp", "affine")
        )
        energy, power = printed_size(n, uncertainty)
        rows[slots] = {
            "two-stage": pairs.two_stage,
            "floor": pairs.floor,
            "pairs": pairs.energy,
            "affine": affine.energy,
            "formula (29)": energy,
            "formula (30), MW": power,
        }
    return pd.DataFrame(rows).T.rename_axis("slots")


def by_affine_rule(plan: pr.Plan, wind: pd.Series) -> tuple[pd.Series, float]:
    """The wind used, and the fuel cost, if the day-ahead affine rule is followed as it stands."""
    n, shares = plan.network(), plan.shares["wind"]
    error = n.generators_t.p_max_pu["wind"] * n.generators.p_nom["wind"] - wind
    passed = 1 - shares.get("curtailment", shares.iloc[:, :0]).sum(axis=1)
    response = shares["generator alone"].mul(error, axis=0)
    output = plan.schedule["generator"].add(response, fill_value=0)
    cost = (output * n.generators.marginal_cost[output.columns]).sum(axis=None) / 4
    return plan.schedule["source", "wind"] - passed * error, cost


def fuel(data: Path, day: str) -> tuple[pd.DataFrame, dict[str, pr.Plan]]:
    """Table III, and the plans at full scale. Only the affine policy may curtail, as there."""
    rows = {}
    for scale, saving in PAPER_SAVINGS.items():
        n, uncertainty, actual = pr.cases.ieee30(data, day, wind_scale=scale)
        plans = {
            "pairs": pr.assess(n, uncertainty, False, LIMIT).plan,
            "affine": pr.assess(n, uncertainty, True, LIMIT, policy="affine").plan,
        }
        if None in plans.values():
            raise SystemExit(f"{day} does not certify with 1,250 MWh at wind scale {scale}.")
        row = {"affine rule": by_affine_rule(plans["affine"], actual["wind"])[1]}
        for name, plan in plans.items():
            row[f"{name}, one slot"] = pr.simulate(plan, actual, lookahead=0).cost
            row[f"{name}, look-ahead"] = pr.simulate(plan, actual).cost
        for label, theirs, ours in (
            ("one slot over the affine rule", "affine rule", "pairs, one slot"),
            ("one slot each", "affine, one slot", "pairs, one slot"),
            ("look-ahead each", "affine, look-ahead", "pairs, look-ahead"),
        ):
            row[f"saving %, {label}"] = 100 * (1 - row[ours] / row[theirs])
        rows[scale] = row | {"saving %, paper": saving}
    return pd.DataFrame(rows).rename_axis(columns="wind scale"), plans


def draw(sizes: pd.DataFrame, plans: dict[str, pr.Plan], path: Path) -> None:
    figure = Figure(figsize=(9, 9), layout="constrained")
    first, second, third = figure.subplots(3)
    pr.plot.storage_by_horizon(sizes[["affine", "pairs", "floor", "two-stage"]], ax=first)
    first.set_title("(a) Least storage without curtailment", loc="left")
    uncertainty = plans["affine"].uncertainty
    for name, bound in (("upper", uncertainty.upper), ("lower", uncertainty.lower)):
        used = (by_affine_rule(plans["affine"], bound["wind"])[0] / bound["wind"]).where(
            bound["wind"] > 1
        )
        second.plot(range(len(used)), 100 * used, label=f"affine, {name} bound")
        overall = (used * bound["wind"]).sum() / bound["wind"].sum()
        print(f"Wind used by the affine rule at the {name} bound: {overall:.0%}")
    second.axhline(100, color="black", linestyle=":", label="pairs, any path")
    second.set_title("(b) Wind used with 1,250 MWh", loc="left")
    for name, plan in plans.items():
        shares = plan.shares["wind"]
        stored = shares.loc[:, shares.columns.get_level_values("role").str.contains("store")].sum(
            axis=1
        )
        third.plot(range(len(stored)), 100 * stored, label=name)
        print(f"Mean share that involves the store, {name}: {stored.mean():.0%}")
    third.set_title("(c) Share of the uncertainty that involves the store", loc="left")
    for ax in (second, third):
        ax.set(xlabel="slot", ylabel="%")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--data", type=Path, required=True, help="Elia's load and wind, with P10 and P90"
    )
    parser.add_argument("--day", default="2018-01-06")
    parser.add_argument("--figure", type=Path, default=Path("section-v.png"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    logging.getLogger("pypsa").setLevel(logging.ERROR)
    sizes = storage(args.data, args.day)
    print("Least storage in MWh", sizes.round(1).to_string(), sep="\n", flush=True)
    costs, plans = fuel(args.data, args.day)
    print(
        "Fuel cost on the measured wind", costs.to_string(float_format="{:,.2f}".format), sep="\n"
    )
    draw(sizes, plans, args.figure)


if __name__ == "__main__":
    main()
