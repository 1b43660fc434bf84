"""Finding the header and the rows of data in a sheet."""

import difflib
import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from pypsa_robust import errors
from pypsa_robust.io.cells import HEAD_ROWS, Row, Sheet, fold
from pypsa_robust.io.numbers import is_missing, is_number
from pypsa_robust.io.stamps import split_stamp

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|(min|max)(imum)?|count", re.IGNORECASE)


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


def find_table(
    sheets: list[Sheet], column: str, sheet: str | None, line: int | None = None
) -> Table:
    """Return the table whose header names ``column``, and is on ``line`` if that is given."""
    if sheet is not None:
        if not sheets[0].name:
            raise ValueError(f"it is a text file and has no sheet {sheet!r}. Leave out sheet=.")
        names = listing(each.name for each in sheets)
        sheets = [each for each in sheets if fold(each.name) == fold(str(sheet))]
        if not sheets:
            raise ValueError(f"there is no sheet {sheet!r}. Set sheet= to one of {names}.")
    longest = max((each.rows for each in sheets), key=len, default=[])
    if not longest:
        raise ValueError("it is empty.")
    found = [(x, at) for x in sheets if (at := _find_header(x.rows, column, line)) is not None]
    if not found:
        likely = [row for row in longest if row.line == line] if line else longest[:HEAD_ROWS]
        if not likely:
            raise ValueError(f"line {line} is empty. Set header= to the line of the names, from 1.")
        raise _no_column(column, max(likely, key=_count_words))
    if len(found) > 1:
        names = listing(each.name for each, _ in found)
        raise ValueError(f"the sheets {names} all have a column {column!r}. Set sheet= to one.")
    (rows, _, separator), at = found[0]
    header = rows[at]
    body = [_pad(row, len(header.cells)) for row in rows[at + 1 :] if not _is_comment(row, header)]
    if line is not None:
        others = (i for i, row in enumerate(body) if _starts_another(row, header, column))
        # A row of data may have the column's name as a label.
        ends = (i for i in others if not any(is_number(x) or split_stamp(x) for x in body[i].cells))
        body = body[: next(ends, None)]
    if not body:
        raise ValueError(f"there are no rows below the header on line {header.line}.")
    return Table(rows[:at], header, body, separator)


def keep_data(table: Table, times: Mapping[int, str], valid: Container[str], value: int) -> Table:
    """Drop repeated headers, units, notes and closing totals; refuse other rows without a time.

    ``times`` holds each line's time, and ``value`` is the position of the column asked for.
    """
    last = max((line for line, time in times.items() if time in valid), default=0)
    width, rows = len(table.names), []
    for row in table.rows:
        if times[row.line] not in valid and _starts_another(row, table.header, table.names[value]):
            raise ValueError(
                f"line {row.line} starts a second table with other columns. Set header= to the "
                f"line of the one to read, such as {table.header.line} or {row.line}."
            )
    for row in table.rows:
        if (time := times[row.line]) in valid:
            if any(row.cells[width:]):
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells, but the header on line "
                    f"{table.header.line} has {width}. A cell that holds the separator "
                    f"{table.separator!r} must be in quotation marks."
                )
            rows.append(row)
        elif row.line > last and any(_SUMMARY.match(cell) for cell in row.cells):
            continue
        elif is_number(row.cells[value]) or re.match(r"\d+[-/.]\d+[-/.]\d", time):
            problem = f"{time!r} is not a time" if time.strip() else "the time is missing"
            raise ValueError(f"line {row.line}: {problem}. Write it like '2018-01-06 00:15'.")
    if not rows:
        raise ValueError(f"no row below the header on line {table.header.line} has a whole time.")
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


def _starts_another(row: Row, header: Row, column: str) -> bool:
    if fold(column) not in map(fold, row.cells) or sum(map(bool, row.cells)) < 2:
        return False
    return list(map(fold, row.cells[: len(header.cells)])) != list(map(fold, header.cells))


def _find_header(rows: list[Row], column: str, line: int | None) -> int | None:
    """Return the last row that names ``column`` before its figures start.

    A title above the header may hold the same word, and so may a small table of extremes.
    """
    head = [at for at, row in enumerate(rows) if row.line == line] if line else range(len(rows))
    firsts = Counter(row.cells[0] for row in rows[:HEAD_ROWS])
    name, header, position = fold(column), None, 0
    for at in head[:HEAD_ROWS]:
        cells, below = rows[at].cells, rows[at + 1].cells if at + 1 < len(rows) else []
        if name in (folded := list(map(fold, cells))) and len(cells) > 1:
            header, position = at, folded.index(name)
        elif header is not None and not (_SUMMARY.fullmatch(cells[0]) and firsts[cells[0]] == 1):
            has_figure = position < len(cells) and is_number(cells[position])
            # Unlike a title with a date, data has a time in the same column of the next row.
            goes_on = any(all(map(split_stamp, pair)) for pair in zip(cells, below, strict=False))
            if goes_on or (has_figure and any(map(split_stamp, cells))):
                break
    return header


def _count_words(row: Row) -> int:
    return sum(not (is_missing(c) or is_number(c) or split_stamp(c)) for c in row.cells)


def _no_column(name: str, header: Row) -> ValueError:
    folded = {fold(cell): cell for cell in header.cells}
    close = [cell for cell in folded if fold(name) in cell][:3]
    close = close or difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.8)
    hint = f" Did you mean {' or '.join(repr(folded[cell]) for cell in close)}?" if close else ""
    return ValueError(
        f"there is no column {name!r}. Line {header.line} has {listing(header.cells)}.{hint}"
    )
