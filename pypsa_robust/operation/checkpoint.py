"""Keep each finished stretch of a run in a file of its own, so that the run can resume."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from pypsa_robust.arrays import Floats
from pypsa_robust.files.archive import Archive, PathLike
from pypsa_robust.operation.state import State

VERSION = 1


@dataclass(frozen=True)
class Stretch:
    """The slots from one try to certify up to the next."""

    start: int
    stop: int
    plan_start: int  # where the window began whose plan, or schedule, it ran on
    outcome: str
    reason: str
    state: State  # at its end
    missed: str = ""  # the targets that its window was then set to miss


class Checkpoint:
    def __init__(self, folder: PathLike, inputs: str) -> None:
        self._folder, self._inputs = Path(folder), inputs
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {self._folder} is a file.")
        self._folder.mkdir(parents=True, exist_ok=True)

    def _path(self, start: int) -> Path:
        return self._folder / f"window-{start:07}.nc"

    def read(self) -> Iterator[tuple[Stretch, dict[str, Floats]]]:
        """The stretches from the start, as far as none is missing. Every file is checked."""
        expected = 0
        for path in sorted(self._folder.glob("window-*.nc")):
            try:
                archive = Archive.read(path)
                header = archive.header["operation"]
            except (ValueError, KeyError) as error:
                if "newer format" in str(error):
                    raise
                raise ValueError(
                    f"{path} is damaged, or is no checkpoint of operate. Remove it to run on from "
                    "that window."
                ) from None
            if header["version"] > VERSION:
                raise ValueError(
                    f"{path} has the newer version {header['version']}. Upgrade pypsa-robust."
                )
            if header["inputs"] != self._inputs:
                raise ValueError(
                    f"{path} is from another run: the network, the set, the observations or an "
                    "option differs. Use another folder."
                )
            if (
                stretch := Stretch(**header["stretch"], missed=header.get("missed", ""))
            ).start == expected:
                expected = stretch.stop
                yield stretch, archive.arrays

    def write(self, stretch: Stretch, pages: dict[str, Floats]) -> None:
        own = asdict(stretch)
        header = {"version": VERSION, "inputs": self._inputs, "missed": own.pop("missed")}
        header["stretch"] = own
        Archive({"operation": header}, pages).write(self._path(stretch.start))

    def drop_from(self, start: int) -> None:
        """Remove what lies past a gap, since it need not follow from what is run again."""
        for path in self._folder.glob("window-*.nc"):
            if path.name >= self._path(start).name:
                path.unlink()
