"""From a CSV file or workbook to rows of text. One too large is refused before it fills memory."""

import bz2
import codecs
import csv
import datetime
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

from python_calamine import CalamineError, CalamineWorkbook

# A header is looked for this far down.
HEAD_ROWS = 200

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "iso8859-2", "iso8859-15"),
    *("mac-roman", "cp850", "cp932", "gb18030", "cp949", "cp950"),
)
# The comma comes late because it also occurs inside numbers.
_SEPARATORS = "\t;|, "
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")

# Ten years of 5-minute values are 1.05 million rows.
MOST_BYTES = 500_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 50_000_000

_CHUNK = 1 << 22
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,10})["']""")


class Typed(str):
    """The text of a cell that a workbook stores as a number or date, so not open to doubt."""


class Row(NamedTuple):
    """The trimmed cells of a row that is not empty, and its line in the file from 1."""

    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A worksheet, which has a name, or a text file, which has a separator."""

    rows: list[Row]
    name: str = ""
    separator: str = ""


def fold(text: str) -> str:
    """Return the form in which names are compared, ignoring case, spacing and underscores."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def read_sheets(path: Path, names: Sequence[str]) -> list[Sheet]:
    """Read a file by its content, whatever its extension.

    ``names`` are texts that the caller expects in the file. They settle the separator, and
    the code page of a file that is not Unicode.
    """
    content = _read_bytes(path)
    if content.startswith(_WORKBOOK_MARKS):
        return _read_workbook(content)
    return [_read_text(_decode(content, names), names)]


def _read_workbook(content: bytes) -> list[Sheet]:
    sheets, cells = [], 0
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            cells += (last_row + 1) * (last_column + 1)
            _check_size(rows=last_row + 1, cells=cells)
            grid = enumerate(sheet.to_python(skip_empty_area=False), 1)
            rows = (Row(line, list(map(_as_text, row))) for line, row in grid)
            sheets.append(Sheet([row for row in rows if any(row.cells)], name=name))
    except CalamineError as error:
        raise ValueError(
            f"it cannot be opened as a workbook ({error}). If it is a zip archive, unpack it."
        ) from error
    return sheets


def _as_text(cell: object) -> str:
    if isinstance(cell, str | bool):
        return str(cell).strip()
    if isinstance(cell, float) and cell.is_integer():
        return Typed(int(cell))
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return Typed(f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}")
    return Typed(cell)


def _decode(content: bytes, names: Sequence[str]) -> str:
    # The little-endian mark of UTF-32 starts with that of UTF-16, so it is tried first.
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    head = content[:1000]
    if head.count(0) > len(head) / 4:
        order = "le" if head[1::2].count(0) > head[::2].count(0) else "be"
        return content.decode(f"utf-16-{order}", errors="replace")
    content = content.replace(codecs.BOM_UTF8, b"")
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    # Digits are the same in every code page. The choice affects names alone, and a wrong one
    # shows as a name that is not found.
    wanted = [fold(name) for name in names if not name.isascii()]
    for encoding in ("utf-8", *_CODE_PAGES) if wanted else ():
        text = content.decode(encoding, errors="replace")
        folded = fold(text)
        if all(name in folded for name in wanted):
            return text
    return content.decode(_CODE_PAGES[0], errors="replace")


def _read_text(text: str, names: Sequence[str]) -> Sheet:
    rows = max(text.count("\n"), text.count("\r"))
    # Spaces also pad cells, so their number says little.
    _check_size(rows=rows, cells=rows + max(map(text.count, _SEPARATORS.strip(" "))))
    text = _INVISIBLE.sub("", text.rstrip("\x1a\0"))
    if "\0" in text:
        raise ValueError("it is neither text nor a workbook.")
    lines = list(io.StringIO(text, newline=None))
    if declared := re.match(r'"?sep=(.)"?\s', text, re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        wanted = {fold(name) for name in names}
        separator = max(_SEPARATORS, key=lambda mark: _score(lines, mark, wanted))
    return Sheet(list(_split(lines, separator)), separator=separator)


def _score(lines: list[str], separator: str, wanted: set[str]) -> tuple[int, bool, int]:
    """Rank a separator by the names it lays bare, then by how many rows it cuts alike."""
    rows: list[list[str]] = []
    with suppress(ValueError):
        rows.extend(row.cells for row in islice(_split(lines, separator), HEAD_ROWS))
    rows = [cells for cells in rows if len(cells) > 1]
    found = wanted & {fold(cell) for cells in rows for cell in cells}
    alike = max(Counter(map(len, rows)).values(), default=0)
    if separator == " ":
        # Spaces also cut titles and names into words, so they count only where nothing else does.
        return 0, False, min(alike, 1)
    return len(found), alike > 1, alike


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    # A quotation mark in a comment must not swallow the lines below it.
    safe = (line.replace('"', "") if line.startswith("# ") else line for line in lines)
    reader = csv.reader(safe, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A cell may span several lines only because its quotes never close.
            if reader.line_num > line and "".join(lines[line - 1 : reader.line_num]).count('"') % 2:
                raise ValueError(f"line {line} opens a quotation mark that is never closed.")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be split into cells ({error}).") from error


def _check_size(*, size: int = 0, rows: int = 0, cells: int = 0) -> None:
    """Refuse a file whose unpacked bytes, rows or cells are over the limit."""
    for count, most, limit in (
        (size, MOST_BYTES, f"{MOST_BYTES / 1e6:g} MB unpacked"),
        (rows, MOST_ROWS, f"{MOST_ROWS:,} rows"),
        (cells, MOST_CELLS, f"{MOST_CELLS:,} cells, counting empty ones"),
    ):
        if count > most:
            raise ValueError(
                f"it is larger than the limit of {limit}. "
                "Split it by year, or keep only the rows and columns that you need."
            )


def _read_bytes(path: Path) -> bytes:
    """Return the content of a file, unpacked. A zipped workbook is measured, and stays zipped."""
    _check_size(size=path.stat().st_size)
    with path.open("rb") as file:
        content = b"".join(_chunks(file))
    packer = next((module for mark, module in _PACKED.items() if re.match(mark, content)), None)
    try:
        if packer:
            content = b"".join(_chunks(packer.open(io.BytesIO(content))))
        if content.startswith(b"PK\x03\x04"):
            parts = (archive := zipfile.ZipFile(io.BytesIO(content))).infolist()
            _check_size(size=sum(part.file_size for part in parts))
            _check_size(cells=sum(_count_cells(archive.open(part)) for part in parts))
    except _DAMAGE as error:
        kind = f"{packer.__name__} archive" if packer else "workbook"
        raise ValueError(f"the {kind} is damaged ({error}). Save or download it again.") from error
    return content


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in iter(partial(file.read, _CHUNK), b""):
        _check_size(size=(size := size + len(chunk)))
        yield chunk


def _count_cells(part: IO[bytes]) -> int:
    """Count the cells up to the last row and column, since a sheet is loaded as a full grid."""
    height = width = 0
    tail = b""
    for chunk in _chunks(part):
        if addresses := _CELL_ADDRESS.findall(tail + chunk):
            columns, rows = zip(*addresses, strict=True)
            height = max(height, *map(int, set(rows)))
            width = max(width, *map(_column_number, set(columns)))
        tail = chunk[-20:]
    return height * width


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
