"""Keep each finished day in a file of its own, so that a backtest can resume."""

import json
from pathlib import Path

import pandas as pd

from pypsa_robust.backtesting.day import Row
from pypsa_robust.backtesting.fingerprint import Fingerprint, fingerprint
from pypsa_robust.files.archive import PathLike, replacing

__all__ = ["Checkpoint", "fingerprint"]

FORMAT, VERSION = "pypsa_robust backtest day", 1


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)

    def _path(self, day: pd.Timestamp) -> Path:
        return self._folder / f"{day:%Y-%m-%d}.json"

    def read(self, day: pd.Timestamp, expected: Fingerprint) -> list[Row] | None:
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
        if kind != FORMAT or not isinstance(version, int):
            raise ValueError(
                f"{path} is damaged, or is not a day of a backtest. Remove it to run the day again."
            )
        if version > VERSION:
            raise ValueError(
                f"{path} has the newer format version {version}. Upgrade pypsa-robust."
            )
        if (digest, saved.get("details", expected.details)) != expected:
            raise ValueError(
                f"{path} is from a backtest with other data or options. Use another folder."
            )
        return list(rows)

    def write(self, day: pd.Timestamp, expected: Fingerprint, rows: list[Row]) -> None:
        saved = {"format": FORMAT, "version": VERSION, **expected._asdict(), "rows": rows}
        with replacing(self._path(day)) as draft:
            draft.write_text(json.dumps(saved, indent=1), encoding="utf-8")
