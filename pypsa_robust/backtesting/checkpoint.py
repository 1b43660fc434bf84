"""Keep each finished day in a file of its own, so that a backtest can resume."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_robust.backtesting.day import DayTask, Row
from pypsa_robust.plan.archive import PathLike, replacing

FORMAT, VERSION = "pypsa_robust backtest day", 1


def _text(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    return sorted(map(str, value)) if isinstance(value, set | frozenset | pd.Index) else str(value)


def fingerprint(task: DayTask) -> str:
    """A digest of the day's inputs. A network that a function builds counts by its name only."""
    network: Any = getattr(getattr(task.network, "func", task.network), "__qualname__", "")
    if isinstance(task.network, pypsa.Network):
        parts = (
            task.network.c[name]
            for name in sorted(task.network.all_components - {"SubNetwork", "Shape"})
        )
        network = [
            [part.static, {k: v for k, v in part.dynamic.items() if not v.empty}] for part in parts
        ]
        network.append(task.network.snapshot_weightings)
    tables = (task.past_forecast, task.past_actual, task.forecast, task.actual)
    inputs = [
        network,
        tables,
        task.methods,
        asdict(task.settings),
        dict(task.fit_options),
        dict(task.solver_options),
    ]
    return hashlib.sha256(json.dumps(inputs, default=_text, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)

    def _path(self, day: pd.Timestamp) -> Path:
        return self._folder / f"{day:%Y-%m-%d}.json"

    def read(self, day: pd.Timestamp, inputs: str) -> list[Row] | None:
        path = self._path(day)
        if not path.exists():
            return None
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            kind, version, digest, rows = (
                saved[key] for key in ("format", "version", "inputs", "rows")
            )
        except (ValueError, KeyError, TypeError):
            kind = None
        if kind != FORMAT:
            raise ValueError(
                f"{path} is damaged, or is not a day of a backtest. Remove it to run the day again."
            )
        if version > VERSION:
            raise ValueError(
                f"{path} has the newer format version {version}. Upgrade pypsa-robust."
            )
        if digest != inputs:
            raise ValueError(
                f"{path} is from a backtest with other data or options. Use another folder."
            )
        return list(rows)

    def write(self, day: pd.Timestamp, inputs: str, rows: list[Row]) -> None:
        saved = {"format": FORMAT, "version": VERSION, "inputs": inputs, "rows": rows}
        with replacing(self._path(day)) as draft:
            draft.write_text(json.dumps(saved, indent=1), encoding="utf-8")
