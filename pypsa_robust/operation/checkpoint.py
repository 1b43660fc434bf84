"""Keep each finished stretch of a run in a file of its own, so that the run can resume."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from operator import attrgetter
from pathlib import Path

from pypsa_robust.arrays import Floats
from pypsa_robust.files.archive import Archive, PathLike
from pypsa_robust.files.digest import changed_options, digest, exact, function_name
from pypsa_robust.operation.state import State
from pypsa_robust.operation.task import Task

VERSION = 1
#: Fields that a file may lack, and that older readers skip.
_LATER = ("missed", "gives_up", "scale", "cause")
#: In a file without `gives_up`, any other reason of a window that certified is a limit given up.
_HARMLESS_REASONS = ("", "The time limit was reached.")


@dataclass(frozen=True)
class Stretch:
    """The slots from one try to certify up to the next."""

    start: int
    stop: int
    plan_start: int  # where the window began whose plan, or schedule, it ran on
    outcome: str
    reason: str
    state: State  # at its end
    missed: str  # the targets that its window was then set to miss
    gives_up: bool  # whether a plan was made at its start, and that dropped a limit on a sum
    scale: float = 1.0  # the part of the set that its plan, or schedule, covers
    cause: str = ""  # the limit that keeps that under 1


class Checkpoint:
    def __init__(self, folder: PathLike, task: Task) -> None:
        self._folder, self._inputs = Path(folder), _fingerprint(task)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {self._folder} is a file.")
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self) -> Iterator[tuple[Stretch, dict[str, Floats]]]:
        """The stretches up to the first gap. Every file is checked, and later ones are removed."""
        expected, stale = 0, []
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
            own = header["stretch"] | {x: header[x] for x in _LATER if x in header}
            by_reason = own["outcome"] == "certified" and own["reason"] not in _HARMLESS_REASONS
            stretch = Stretch(**{"missed": "", "gives_up": by_reason, **own})
            if stretch.start == expected:
                expected = stretch.stop
                yield stretch, archive.arrays
            else:  # it need not follow from what is run again
                stale.append(path)
        for path in stale:
            path.unlink()

    def write(self, stretch: Stretch, pages: dict[str, Floats]) -> None:
        own = asdict(stretch)
        later = {name: own.pop(name) for name in _LATER}
        header = {"version": VERSION, "inputs": self._inputs, **later, "stretch": own}
        archive = Archive({"operation": header}, pages)
        archive.write(self._folder / f"window-{stretch.start:07}.nc")


def _fingerprint(task: Task) -> str:
    """Users hold files with this digest. It must not change for the same inputs."""
    parts = attrgetter("snapshots", "_own", "_sums", "_signs", "_forecast", "_has_forecast")
    sets = [
        digest(exact([list(x.sources), *parts(x), *filter(None, [x._energy])]))
        for x in task.windows.sets()
    ]
    targets = task.targets and {"level": task.targets.level, "value": task.targets.value}
    hook = task.extra_functionality
    inputs = [task.network, sets, task.actual, targets, changed_options(task.options)]
    timing = [task.windows.horizon, task.windows.overlap, task.lookahead, task.curtailment_cost]
    solving = [task.solver_options, task.solver_name, function_name(hook), hook]
    return digest(exact([inputs, timing, solving]))
