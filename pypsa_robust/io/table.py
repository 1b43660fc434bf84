"""Finding the header and the rows of data in a sheet."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from pypsa_robust import errors
from pypsa_robust.io.cells import HEAD_ROWS, Row, Sheet, fold
from pypsa_robust.io.numbers import is_missing, is_number
from pypsa_robust.io.stamps import split_stamp

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|min|max|count", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A header with the rows above it and, padded to its width, the rows below it."""

    titles: list[Row]
    header: Row
    rows: list[Row]
    separator: str

    @property
    def names(self) -> list[str]:
        return self.header.cells

    @property
    def lines(self) -> list[int]:
        return [row.line for row in self.rows]

    def cells(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.rows]

    def only(self, rows: Iterable[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows])

    def position(self, name: str) -> int:
        """Find a column by its exact name, or else without regard to case and spacing."""
        found = [i for i, cell in enumerate(self.names) if cell == name]
        found = found or [i for i, cell in enumerate(self.names) if fold(cell) == fold(name)]
        if not found:
            raise _no_column(name, self.header)
        if any(self.cells(other) != self.cells(found[0]) for other in found[1:]):
            raise ValueError(
                f"line {self.header.line} has {len(found)} columns named {name!r}. Rename one."
            )
        return found[0]


def listing(names: Iterable[object], most: int = 30) -> str:
    """Quote distinct names for a message."""
    return errors.listing((name for name in dict.fromkeys(names) if name != ""), most)


def find_table(sheets: list[Sheet], column: str, sheet: str | None) -> Table:
    """Return the table whose header names ``column``."""
    if sheet is not None:
        if not sheets[0].name:
            raise ValueError(f"it is a text file and has no sheet {sheet!r}. Leave out sheet=.")
        names = listing(each.name for each in sheets)
        sheets = [each for each in sheets if fold(each.name) == fold(str(sheet))]
        if not sheets:
            raise ValueError(f"there is no sheet {sheet!r}. Set sheet= to one of {names}.")
    sheets = [each for each in sheets if each.rows]
    if not sheets:
        raise ValueError("it is empty.")
    found = [(each, at) for each in sheets if (at := _find_header(each.rows, column)) is not None]
    if not found:
        raise _no_column(column, _likely_header(max(sheets, key=lambda each: len(each.rows)).rows))
    if len(found) > 1:
        names = listing(each.name for each, _ in found)
        raise ValueError(f"the sheets {names} all have a column {column!r}. Set sheet= to one.")
    (rows, _, separator), at = found[0]
    header = rows[at]
    body = [_pad(row, len(header.cells)) for row in rows[at + 1 :] if not _is_comment(row, header)]
    if not body:
        raise ValueError(f"there are no rows below the header on line {header.line}.")
    return Table(rows[:at], header, body, separator)


def keep_data(table: Table, times: Sequence[str], timed: Sequence[bool], value: int) -> Table:
    """Drop repeated headers, units, notes and closing totals; refuse other rows without a time.

    ``times`` holds each row's time cell, ``timed`` whether it spells a time, and ``value`` is
    the position of the column asked for.
    """
    last = max((i for i, has_time in enumerate(timed) if has_time), default=-1)
    width, name = len(table.names), fold(table.names[value])
    rows = []
    for i, (row, time) in enumerate(zip(table.rows, times, strict=True)):
        if timed[i]:
            if any(row.cells[width:]):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells, but the header on line "
                    f"{table.header.line} has {width}. A cell that holds the separator "
                    f"{table.separator!r} must be in quotation marks."
                )
            rows.append(row)
        elif name in map(fold, row.cells) and sum(map(bool, row.cells)) > 1:
            if list(map(fold, row.cells[:width])) != list(map(fold, table.names)):
                raise ValueError(
                    f"line {row.line} starts a second table with other columns. "
                    "Save each table as a file or sheet of its own."
                )
        elif i > last and any(_SUMMARY.match(cell) for cell in row.cells):
            continue
        elif is_number(row.cells[value]) or re.match(r"\d+[-/.]\d+[-/.]\d", time):
            problem = f"{time!r} is not a time" if time.strip() else "the time is missing"
            raise ValueError(f"line {row.line}: {problem}. Write it like '2018-01-06 00:15'.")
    return replace(table, rows=rows)


def select_rows(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """Keep the rows that have one of the given labels in each of the given columns."""
    for name, labels in where.items():
        cells = table.cells(table.position(name))
        folded = {cell: fold(cell) for cell in set(cells)}
        for label in labels:
            if fold(label) not in folded.values():
                raise ValueError(
                    f"no row that where= selects has {label!r} in column {name!r}. "
                    f"It holds {listing(cells)}."
                )
        wanted = set(map(fold, labels))
        table = table.only(row for row, cell in enumerate(cells) if folded[cell] in wanted)
    return table


def _is_comment(row: Row, header: Row) -> bool:
    """Tell a comment from a row whose first cell is a label such as "#1" or "#N/A"."""
    first = row.cells[0]
    if not first.startswith("#") or re.fullmatch(r"#{3,}|#[A-Z/0]+[!?]?", first):
        return False
    return len(row.cells) != len(header.cells) or not any(map(split_stamp, row.cells[1:]))


def _pad(row: Row, width: int) -> Row:
    short = width - len(row.cells)
    return Row(row.line, row.cells + [""] * short) if short > 0 else row


def _find_header(rows: list[Row], column: str) -> int | None:
    """Return the last row that names ``column`` before its figures start.

    A title above the header may hold the same word.
    """
    name, header, position = fold(column), None, 0
    for at, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        folded = list(map(fold, cells))
        if name in folded and len(cells) > 1:
            header, position = at, folded.index(name)
        elif header is not None:
            has_figure = position < len(cells) and is_number(cells[position])
            if any(map(split_stamp, cells)) and (has_figure or _continues(rows, at)):
                break
    return header


def _continues(rows: list[Row], at: int) -> bool:
    """Tell data from a title with a date: the next row has a time in the same column."""
    below = rows[at + 1].cells if at + 1 < len(rows) else []
    return any(
        split_stamp(a) and split_stamp(b) for a, b in zip(rows[at].cells, below, strict=False)
    )


def _likely_header(rows: list[Row]) -> Row:
    """Return the row with the most words, to show in a message."""

    def words(row: Row) -> int:
        return sum(not (is_missing(c) or is_number(c) or split_stamp(c)) for c in row.cells)

    return max(rows[:HEAD_ROWS], key=words)


def _no_column(name: str, header: Row) -> ValueError:
    folded = {fold(cell): cell for cell in header.cells}
    close = [cell for cell in folded if fold(name) in cell][:3]
    close = close or difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.8)
    hint = f" Did you mean {' or '.join(repr(folded[cell]) for cell in close)}?" if close else ""
    return ValueError(
        f"there is no column {name!r}. Line {header.line} has {listing(header.cells)}.{hint}"
    )
