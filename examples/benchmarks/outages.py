"""Branch outages on every path, against PyPSA's security-constrained solve for the forecast."""

import resource
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import ucjl
from common import timed
from speed import OPTIONS, typical

import pypsa_robust as pr

#: Seconds after which PyPSA's solver is stopped. The ratio is then an upper bound.
_PLAIN_LIMIT = 150.0


def _replayed(plan: pr.Plan, count: int) -> str:
    runs = [timed(pr.simulate, plan, path) for path in plan.uncertainty.hostile_paths(count)]
    passed = sum(run.validate().ok and run.certified.all() for run, _ in runs)
    step = max(seconds for _, seconds in runs) / len(plan.snapshots)
    return f"{passed} of {count} hostile paths pass; {step:.3f} s a step"


def rts(data: Path) -> Iterator[str]:
    n, uncertainty, _ = pr.cases.rts_gmlc(data / "rts-gmlc", "2020-04-03")
    report, ours = typical(
        lambda: timed(pr.assess, n, uncertainty, True, OPTIONS, branch_outages=True)
    )
    yield f"{ours:.1f} s; {report}"
    yield f"  {_replayed(report.plan, 5)}"
    covered = report.plan.branch_outages.query("covered").index
    outages = pd.MultiIndex.from_tuples(
        [("Line" if name in n.lines.index else "Transformer", name) for name in covered]
    )
    (_, condition), theirs = timed(
        n.optimize.optimize_security_constrained,
        branch_outages=outages,
        solver_options=OPTIONS | {"time_limit": _PLAIN_LIMIT},
        log_to_console=False,
        progress=False,
    )
    bound = n.model.solver_model.getInfo().mip_dual_bound
    yield (
        f"{'' if condition == 'optimal' else 'under '}{ours / theirs:.2f} times ({ours:.1f} s / "
        f"{theirs:.1f} s); PyPSA ended as {condition} at {n.objective:,.0f}, bound {bound:,.0f}"
    )


def polish(data: Path) -> Iterator[str]:
    """The instance's own outages, and then again without those that cannot be secured."""
    n, uncertainty = ucjl.instance(data, ucjl.POLISH)
    outages, rating = ucjl.contingencies(data, ucjl.POLISH)
    while True:
        options = {"branch_outages": outages, "emergency_rating": rating}
        report, seconds = timed(pr.assess, n, uncertainty, True, OPTIONS, **options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield f"{len(outages)} outages: {seconds:.0f} s; {peak:.2f} GB; {report}"
        if not report.insecure_outages:
            break
        yield f"  cannot be secured: {', '.join(report.insecure_outages)}"
        outages = [name for name in outages if name not in report.insecure_outages]
    if report.plan is not None:
        yield f"  {_replayed(report.plan, 1)}"
