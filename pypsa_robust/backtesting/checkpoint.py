"""Keep each finished day in a file of its own, so that a backtest can resume."""

import json
from pathlib import Path

import pypsa

from pypsa_robust.backtesting.day import DayTask, Row
from pypsa_robust.files.archive import PathLike, replacing
from pypsa_robust.files.digest import (
    changed_options,
    digest,
    exact,
    function_name,
    network_curves,
    network_tables,
)

FORMAT, VERSION = "pypsa_robust backtest day", 1
#: These always count, and the others only away from their defaults. Never add to these.
_FIRST_OPTIONS = (
    *("curtailment", "policy", "zones", "units", "load_shedding", "final_level"),
    *("commitment", "commitment_block", "share_block", "speeds"),
)


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self, task: DayTask) -> list[Row] | None:
        path = self._folder / f"{task.day:%Y-%m-%d}.json"
        if not path.exists():
            return None
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            kind, version, _, rows = (saved[key] for key in ("format", "version", "inputs", "rows"))
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != FORMAT or not isinstance(version, int):
            raise ValueError(
                f"{path} is damaged, or is not a day of a backtest. Remove it to run the day again."
            )
        if version > VERSION:
            raise ValueError(
                f"{path} has the newer format version {version}. Upgrade pypsa-robust."
            )
        if any(saved.get(name, own) != own for name, own in _digests(task).items()):
            raise ValueError(
                f"{path} is from a backtest with other data or options. Use another folder."
            )
        return list(rows)

    def write(self, task: DayTask, rows: list[Row]) -> None:
        saved = {"format": FORMAT, "version": VERSION, **_digests(task), "rows": rows}
        with replacing(self._folder / f"{task.day:%Y-%m-%d}.json") as draft:
            draft.write_text(json.dumps(saved, indent=1), encoding="utf-8")


def _digests(task: DayTask) -> dict[str, str]:
    """Users hold files with these digests. They must not change for the same inputs.

    ``details`` covers what ``inputs`` misses, and a file may be without it. A network that a
    function builds counts by the function's name and bound arguments.
    """
    first = {name: getattr(task.options, name) for name in _FIRST_OPTIONS}
    options = [dict(task.fit_options), dict(task.solver_options)]
    if isinstance(task.network, pypsa.Network):
        network, extra = network_tables(task.network), network_curves(task.network)
    else:
        network, extra = function_name(task.network), exact(task.network)
    tables = (task.past_forecast, task.past_actual, task.forecast, task.actual)
    later = {k: v for k, v in changed_options(task.options).items() if k not in first}
    if task.curtailment_cost:
        later["curtailment_cost"] = task.curtailment_cost
    if task.states is not None:
        later["states"] = task.states
    inputs = [network, tables, task.methods, first | later, *options]
    return {"inputs": digest(inputs), "details": digest([extra, exact([first, options])])}
