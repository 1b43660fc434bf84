"""Write a benchmark's record into the tables of a Markdown page.

A table follows a marker such as ``<!-- rows: ieee30 polish -->``, which names the benchmarks that
feed it. Its header picks the record's columns. If there is no table yet, it gets them all.
"""

import re
from collections.abc import Mapping, Sequence
from math import isnan
from pathlib import Path

#: A row's figures by column. None and NaN leave a cell blank.
Record = Mapping[str, object]
BLOCK = re.compile(r"^<!-- rows: (.+) -->\n(?:\n((?:\|.*\n)+))?", re.MULTILINE)


def cell(value: object) -> str:
    if value is None or (isinstance(value, float) and isnan(value)):
        return ""
    text = f"{value:,}" if isinstance(value, int) else str(value)
    return " ".join(text.replace("|", "/").split())


def write(page: Path, name: str, case: str, record: Record, cases: Sequence[str] = ()) -> bool:
    """Replace or add the case's row in each table that `name` feeds, and say if there is one.

    A new row takes its place by the order of the marker's names, and then of `cases`.
    """

    def with_row(block: re.Match[str]) -> str:
        names = block[1].split()
        if name not in names:
            return block[0]
        label = f"`{name}` {case}".strip() if len(names) > 1 else case
        key = [label] if label else []  # a lone benchmark without cases has just one row
        lines = [_cells(line) for line in (block[2] or "").splitlines()]
        header = lines[0] if lines else ["Case"] * len(key) + list(record)
        if missing := [column for column in header[len(key) :] if column not in record]:
            raise ValueError(f"{page.name} has the columns {missing}, which {name} does not give.")

        def place(row: list[str]) -> tuple[int, int]:
            own, _, rest = row[0].partition(" ") if len(names) > 1 else (name, "", row[0])
            own = own.strip("`")
            return _position(own, names), _position(rest, cases) if own == name else 0

        rows = [row for row in lines[2:] if row[: len(key)] != key]
        rows.append(key + [cell(record[column]) for column in header[len(key) :]])
        table = [_line(header), "|---" * len(header) + "|", *map(_line, sorted(rows, key=place))]
        return "\n".join([f"<!-- rows: {block[1]} -->", "", *table, ""])

    text = page.read_text("utf-8")
    if (written := BLOCK.sub(with_row, text)) != text:
        page.write_text(written, "utf-8")
    return any(name in names.split() for names, _ in BLOCK.findall(text))


def _position(item: str, items: Sequence[str]) -> int:
    return items.index(item) if item in items else len(items)


def _cells(line: str) -> list[str]:
    return [text.strip() for text in line.strip()[1:-1].split("|")]


def _line(cells: list[str]) -> str:
    return "|" + "".join(f" {text} |" if text else " |" for text in cells)
