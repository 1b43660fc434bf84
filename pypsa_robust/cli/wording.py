"""Word the library's messages for the command line, and gather what it assumed."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields

from pypsa_robust.options import Options

READING = ("timezone", "dayfirst", "decimal", "stamp", "time", "sheet", "header")

_SPELLED_OUT = {
    "dayfirst=False": "--no-dayfirst",
    "where={'farm': [1, 2]}": "--where farm=1 --where farm=2",
    "time=['Date', 'Hour']": "--time Date,Hour",
    "one stretch, with snapshots=": "one stretch, with --first and --last",
    "give the snapshots= that": "give the --first and --last that",
}
_KEYWORDS = [*READING, "where", "target_levels", "storage_value", "period", "scenario"]
_KEYWORDS += [option.name for option in fields(Options) if option.metadata]
_OPTION = re.compile(rf"(?<![^\s(])({'|'.join(_KEYWORDS)})=(?:'([^']*)'|True|(?![\w\[{{]))")
_FOR_PYTHON = re.compile(r"meta\[|^Pass final_level=|^See \.\w")


def with_flags(message: str) -> str:
    """Spell the keywords in a message as flags."""

    def flag(option: re.Match[str]) -> str:
        name, value = option[1].replace("_", "-"), option[2]
        if value is None:
            return f"--{name}"
        return f"--{name} {value if value[:1].isalpha() else repr(value)}"

    for keyword, flags in _SPELLED_OUT.items():
        message = message.replace(keyword, flags)
    return _OPTION.sub(flag, message)


def sentences(text: str) -> list[str]:
    """Cut a text into sentences, without those that point at Python objects."""
    return [x for x in re.split(r"(?<=\.) (?=[A-Z])", text) if not _FOR_PYTHON.search(x)]


class Assumptions(logging.Handler):
    """What the package logs as assumed, each once, with the files that it holds for."""

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[str, list[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        for text in record.getMessage().split("\n- "):
            self._files.setdefault(text, []).extend(getattr(record, "files", ()))

    def of_network(self) -> list[str]:
        texts = [text for text, files in self._files.items() if not files]
        return sorted(texts, key=lambda text: not text.startswith("The window"))

    def of_files(self) -> list[str]:
        grouped: dict[str, list[str]] = {}
        for text, files in self._files.items():
            grouped.setdefault(", ".join(dict.fromkeys(files)), []).append(text)
        return [f"{files}: {' '.join(texts)}" for files, texts in grouped.items() if files]


@contextmanager
def gathering() -> Iterator[Assumptions]:
    """Keep what is assumed about the network and the files, in place of logging it."""
    assumed = Assumptions()
    with ExitStack() as undo:
        stages = logging.getLogger("pypsa_robust.search")  # the progress line shows those
        undo.callback(stages.setLevel, stages.level)
        stages.setLevel(logging.WARNING)
        for name in ("window", "operation", "cli"):
            logger = logging.getLogger(f"pypsa_robust.{name}")
            undo.callback(logger.removeHandler, assumed)
            undo.callback(logger.setLevel, logger.level)
            undo.callback(setattr, logger, "propagate", logger.propagate)
            logger.addHandler(assumed)
            logger.setLevel(logging.INFO)
            logger.propagate = False
        yield assumed
