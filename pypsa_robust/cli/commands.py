"""What each command does, and how its result is printed."""

import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pypsa_robust import Operation, Plan, Report, Run, assess, cases, operate, simulate
from pypsa_robust.cli import audits, inputs
from pypsa_robust.cli.parser import parser
from pypsa_robust.cli.wording import gathering, sentences, with_flags
from pypsa_robust.errors import DispatchError, NotCertifiedError, counted, listing
from pypsa_robust.files.archive import replacing
from pypsa_robust.files.digest import changed_options
from pypsa_robust.files.pypsa_file import export_network
from pypsa_robust.grid.limits import limits_of
from pypsa_robust.operation.run import network_to_run
from pypsa_robust.options import Options, options_in
from pypsa_robust.plan.conditions import conditions
from pypsa_robust.plot.buses import Buses
from pypsa_robust.plot.results import _overview
from pypsa_robust.quiet import quiet

BAD_INPUT, NOT_SERVED = 2, 5
VERDICTS = {"safe": 0, "unsafe": 3, "undecided": 4}


@dataclass
class Outcome:
    """The exit code, and the result as facts for JSON and as lines for people."""

    code: int = 0
    facts: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def say(self, heading: str, text: str, **facts: Any) -> None:
        self.lines.append(f"{heading:13}{text}")
        self.facts |= facts

    def say_all(self, heading: str, texts: list[str]) -> None:
        """Give each text a line, with the heading beside the first."""
        for at, text in enumerate(texts):
            self.say("" if at else heading, text)

    def say_verdict(self, verdict: str, reason: str) -> None:
        """Keep the verdict's line short: what it rests on follows in lines of its own."""
        parts, head = sentences(reason), 2 if verdict == "safe" else 1
        self.say_all("Verdict", [f"{verdict}: {' '.join(parts[:head])}", *parts[head:]])
        self.facts["verdict"] = verdict

    def add_verdict(self, report: Report) -> None:
        self.code, self.facts["reason"] = VERDICTS[report.verdict], report.reason
        self.say_verdict(report.verdict, report.reason)
        if report.insecure_outages:
            self.facts["insecure_outages"] = report.insecure_outages
        if report.plan is not None:
            self.facts["forecast_cost"] = report.plan.cost


def _solving(args: Namespace) -> dict[str, Any]:
    """The keywords that `assess`, `operate` and `audit` share."""
    limits = {"time_limit": args.time_limit, "mip_rel_gap": args.mip_gap}
    return {"solver_options": limits, "solver_name": args.solver, **options_in(args)}


def run_assess(args: Namespace, outcome: Outcome) -> None:
    n = inputs.read_network(args.network, args.day)
    outcome.add_verdict(report := assess(n, inputs.read_set(args, n), **_solving(args)))
    if report.witness is not None:
        paths = [path.rename(index=str).to_dict() for path in report.witness.paths]
        outcome.facts["witness"] = paths
    if report.tightest is not None:
        outcome.facts["tightest"] = report.tightest.to_dict("records")
    elif args.diagnose and (diagnosis := report.diagnosis):
        outcome.facts |= {
            "remedies": diagnosis.table.replace({np.nan: None}).to_dict("records"),
            "larger_farms": diagnosis.larger_farms.replace({np.nan: None}).to_dict("records"),
            "largest_scale": diagnosis.largest_scale,
            "options": diagnosis.options,
        }
    explained = report.plan is not None or args.diagnose
    details = report.explain().splitlines()[1:] if explained else []
    outcome.say_all("Details", details or ["Add --diagnose to see what is short."])
    if args.save and report.plan:
        report.plan.save(args.save)
        outcome.say("Plan", str(args.save), plan=args.save)


def run_simulate(args: Namespace, outcome: Outcome) -> None:
    n = inputs.read_network(args.network, args.day)
    choices: tuple[Any, ...] = (
        args.source,
        args.carrier,
        args.percent,
        args.lower,
        args.past_actual,
        args.max_step,
    )
    choices += (args.max_energy_below, args.max_energy_above, args.rmse, args.energy_limits)
    if args.plan and (any(choices) or changed_options(Options(**options_in(args)))):
        raise ValueError("A saved plan has its own set and options. Leave those out, or --plan.")
    plan = None if args.plan is None else Plan.load(args.plan, n)
    sources = list(plan.uncertainty.sources) if plan else inputs.sources_of(args, n)
    actual = inputs.read_table(args, args.actual, sources)
    if plan is not None:
        outcome.say_verdict("safe", f"the saved plan passes its recheck.{conditions(plan)}")
        outcome.facts["forecast_cost"] = plan.cost
    else:
        outcome.add_verdict(report := assess(n, inputs.read_set(args, n), **_solving(args)))
        plan = report.plan
    if plan is not None:
        steering = {"lookahead": args.lookahead, "curtailment_cost": args.curtailment_cost}
        _report(outcome, simulate(plan, actual, **steering), args.figure, args.output)


def run_operate(args: Namespace, outcome: Outcome) -> None:
    if args.day and (args.first or args.last):
        raise ValueError("Give --day, or --first and --last, not both.")
    n = inputs.read_network(args.network)
    snapshots = args.day or inputs.read_span(args, n)
    network = network_to_run(n, snapshots)[0]
    uncertainty = inputs.read_set(args, network, args.horizon)
    first = uncertainty(network.snapshots[:1]) if callable(uncertainty) else uncertainty
    actual = inputs.read_table(args, args.actual, list(first.sources))
    same = ("horizon", "overlap", "storage_value", "checkpoint", "lookahead", "curtailment_cost")
    settings = {name: getattr(args, name) for name in same} | _solving(args)
    targets = inputs.read_targets(args, network)
    warnings.filterwarnings("ignore", r".* windows? did not certify")  # The result says so.
    run = operate(n, uncertainty, actual, snapshots=snapshots, target_levels=targets, **settings)
    failed = run.windows[run.windows["outcome"] != "certified"]
    outcome.say(
        "Certified",
        f"{len(run.windows) - len(failed)} of {counted(len(run.windows), 'window')}, "
        f"{run.certified.sum()} of {counted(len(run.certified), 'snapshot')}",
        windows=run.windows.rename_axis("start").reset_index().to_dict("records"),
        not_certified=list(run.certified.index[~run.certified]),
    )
    outcome.say_all("", [f"{x.Index}: {x.outcome}. {x.reason}" for x in failed.head().itertuples()])
    if len(missed := run.windows.loc[run.windows["missed"] != "", "missed"]):
        text = f"missed in {counted(len(missed), 'window')}. In the last, {missed.iloc[-1]}"
        outcome.say("Targets", text)
    if run.notes:
        outcome.facts["notes"] = run.notes
    _report(outcome, run, args.figure, args.output)
    if not outcome.code and (len(failed) or not run.certified.all()):
        outcome.code = VERDICTS["undecided"]


def run_audit(args: Namespace, outcome: Outcome) -> None:
    year = audits.audited(args, _solving(args))
    outcome.lines += [text := year.explain(), ""]
    outcome.facts["explanation"] = text
    for name in ("table", "seeds", "stores"):
        outcome.facts[name] = audits.records(getattr(year, name))
    audits.write(year, args)
    outcome.say("Network", str(args.output), output=args.output)
    outcome.say("Days", str(args.days), days=args.days)
    outcome.say("Figure", str(args.figure), figure=args.figure)


def run_demo(args: Namespace, outcome: Outcome) -> None:
    n, uncertainty, actual = cases.ieee30(args.data, args.day, storage=args.storage)
    data = "synthetic profiles" if args.data is None else f"Elia's data for {args.day}"
    outcome.lines.append(f"The paper's 30-bus system, {len(n.snapshots)} quarter hours, {data}")
    outcome.add_verdict(report := assess(n, uncertainty, solver_options={"time_limit": 120.0}))
    if report.plan is not None:
        _report(outcome, simulate(report.plan, actual), args.figure, None)


def _report(outcome: Outcome, run: Run | Operation, figure: Path | None, file: Path | None) -> None:
    replay, grid, schedule = run.validate(), run._grid, run._schedule
    # A store of fuel, heat or CO2 does not add to one of electricity.
    if (own := Buses(run._network, grid).shown[grid.stores.bus]).any():
        upper = limits_of(grid, schedule.capacity, schedule.status).level_upper
        size, level = upper[:, own].sum(axis=1).max(), run.levels.loc[:, own].sum(axis=1)
        text = f"{size:,.0f} MWh, run between {abs(level.min()):,.0f} and {level.max():,.0f}"
        outcome.say("Storage", text)
    outcome.say("Cost", f"{run.cost:,.0f} as dispatched", cost=run.cost)
    outcome.say("Curtailed", f"{run.curtailed:,.1f} MWh", curtailed=run.curtailed)
    outcome.say("Unserved", f"{run.unserved:,.1f} MWh", unserved=run.unserved, surplus=run.surplus)
    if len(started := run.started.columns[run.started.any()]):
        outcome.say("Quick starts", listing(started), quick_starts=list(started))
    outside = list(run.left_set.index[run.left_set])
    text = f"in {len(outside)} of {counted(len(run.left_set), 'snapshot')}"
    outcome.say("Left the set", text, left_set=outside)
    slack, broken = round(replay.worst_slack, 4) + 0.0, len(replay.violations)
    facts = {"worst_slack": slack if np.isfinite(slack) else None, "limits_broken": broken}
    outcome.say("Worst slack", f"{slack:g} MW or MWh; {counted(broken, 'limit')} broken", **facts)
    outcome.code = 0 if replay.ok else NOT_SERVED
    if figure is not None:
        with replacing(figure) as draft:
            _overview(run).savefig(draft, dpi=100, format=figure.suffix[1:] or "png")
        outcome.say("Figure", str(figure), figure=figure)
    if file is not None:
        export_network(run.network, file)
        outcome.say("Network", str(file), output=file)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = parser().parse_args(argv)
    run = {"assess": run_assess, "simulate": run_simulate, "operate": run_operate, "demo": run_demo}
    run["audit"] = run_audit
    outcome, warned = Outcome(), set[str]()

    def show(message: object, *_: object, **__: object) -> None:
        if (text := with_flags(" ".join(sentences(str(message))))) not in warned:
            warned.add(text)
            print(f"warning: {text}", file=sys.stderr)

    with quiet(FutureWarning), gathering() as assumed:
        warnings.showwarning = show
        try:
            if args.command == "audit":
                audits.name_outputs(args)
            inputs.check_outputs(args)
            run[args.command](args, outcome)
        except (ValueError, OSError, NotCertifiedError, DispatchError) as error:
            # Times that miss the snapshots are often explained by how they were read.
            for text in assumed.of_files():
                print(f"assumed: {text}", file=sys.stderr)
            print(f"error: {with_flags(str(error))}", file=sys.stderr)
            if args.json:
                print(json.dumps({"error": with_flags(str(error))}))
            return BAD_INPUT
    if texts := [*assumed.of_network(), *assumed.of_files()]:
        outcome.facts["assumptions"] = texts
        outcome.lines.append("")
        outcome.say_all("Assumed", [x for text in texts if (x := " ".join(sentences(text)))])
    if args.json:
        print(json.dumps(outcome.facts, default=str, indent=1))
    else:
        if warned:
            print(file=sys.stderr)
        print(with_flags("\n".join(outcome.lines)))
    return outcome.code
