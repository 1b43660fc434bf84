"""Reading a column of numbers with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from pypsa_robust.errors import warn
from pypsa_robust.io.cells import Typed

_MISSING = frozenset(
    (
        *("", "-", "--", "---", "–", "—", "''", "..", "...", ":", "?", "\\n"),
        *("n/a", "n.a.", "na", "<na>", "nan", "null", "none", "missing", "empty", "no data"),
        *("n/e", "n.e.", "nd", "n/d", "n.d.", "n/v", "n.v.", "k.a.", "k. a."),
        *("#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!"),
    )
)
_CODES = (-9999, -9999.9, -9999.99, -99999, -99999.9, -999999)
_DOUBTFUL_CODES = (-999, -999.9)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping}'’\s]\d{{3}})+"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("−", "-", ",'’"), ",": str.maketrans("−,", "-.", ".'’")}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or holds one of the usual marks for no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def parse_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    name: str,
    *,
    decimal: str | None,
    separator: str,
    neighbours: Iterable[str],
) -> np.ndarray:
    """Return a column as floats, with NaN where a value is missing.

    ``neighbours`` are the cells of the whole table. They settle the decimal mark where the
    column alone does not.
    """
    mark = decimal or _find_mark(cells, lines, name, separator, neighbours)
    pattern, to_plain = _PATTERNS[mark], _TO_PLAIN[mark]
    values = []
    for cell, line in zip(cells, lines, strict=True):
        if isinstance(cell, Typed) and _PATTERNS["."].fullmatch(cell):
            value = float(cell)
        elif pattern.fullmatch(cell):
            value = float("".join(cell.translate(to_plain).split()))
        else:
            value = math.nan if is_missing(cell) else math.inf
        if math.isinf(value):
            problem = "is not a number. Correct it, or empty the cell if the value is missing."
            if is_number(cell) and not pattern.fullmatch(cell):
                problem = (
                    f"does not have {mark!r} as its decimal mark, as "
                    f"{'you set it' if decimal else 'other lines have'}. "
                    "Use one mark throughout, and name it in decimal=."
                )
            raise ValueError(f"line {line}: {cell!r} in column {name!r} {problem}")
        values.append(value)
    return np.array(values)


def blank_codes(values: np.ndarray, lines: Sequence[int], name: str) -> np.ndarray:
    """Turn codes such as -9999 into NaN, unless the column has values anywhere near them."""
    coded, doubtful = np.isin(values, _CODES), np.isin(values, _DOUBTFUL_CODES)
    lowest = np.nanmin(values[~coded & ~doubtful], initial=0)
    values = np.where(coded & (values < 10 * lowest), np.nan, values)
    # A price or a flow can well be -999, so that one stays.
    left = (coded | doubtful) & (values < 2 * lowest)
    if left.any():
        warn(
            f"line {lines[left.argmax()]}: {values[left][0]:g} in column {name!r} is read as a "
            "number. If it marks a missing value, empty those cells.",
        )
    return values


def _only_mark(cell: str) -> str | None:
    """Return the decimal mark of a cell that is a number with one mark and not the other."""
    marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
    return marks[0] if len(marks) == 1 and not isinstance(cell, Typed) else None


def _find_mark(
    cells: Sequence[str], lines: Sequence[int], name: str, separator: str, neighbours: Iterable[str]
) -> str:
    if mark := next(filter(None, map(_only_mark, cells)), None):
        return mark
    doubtful = [
        (line, cell)
        for line, cell in zip(lines, cells, strict=True)
        if ("." in cell or "," in cell) and not isinstance(cell, Typed) and is_number(cell)
    ]
    if not doubtful:
        return "."
    marks = set(filter(None, map(_only_mark, neighbours)))
    if len(marks) == 1:
        return marks.pop()
    if separator == "," and not marks and not any("," in cell for _, cell in doubtful):
        return "."
    line, cell = doubtful[0]
    raise ValueError(
        f"line {line}: {cell!r} in column {name!r} may have a decimal mark or a thousands "
        "separator, and no other cell settles which. Set decimal='.' or decimal=','."
    )
