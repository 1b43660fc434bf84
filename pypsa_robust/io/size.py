"""Unpacking a file, and refusing one that is too large before it fills the memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

# Ten years of 5-minute values are 1.05 million rows.
MOST_BYTES = 500_000_000
MOST_ROWS = 5_000_000
MOST_CELLS = 50_000_000

_CHUNK = 1 << 22
_PACKED = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d{1,10})["']""")


def check_size(*, size: int = 0, rows: int = 0, cells: int = 0) -> None:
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


def read_bytes(path: Path) -> bytes:
    """Return the content of a file, unpacked. A zipped workbook is measured, and stays zipped."""
    check_size(size=path.stat().st_size)
    with path.open("rb") as file:
        content = b"".join(_chunks(file))
    packer = next((module for mark, module in _PACKED.items() if re.match(mark, content)), None)
    try:
        if packer:
            content = b"".join(_chunks(packer.open(io.BytesIO(content))))
        if content.startswith(b"PK\x03\x04"):
            parts = (archive := zipfile.ZipFile(io.BytesIO(content))).infolist()
            check_size(size=sum(part.file_size for part in parts))
            check_size(cells=sum(_count_cells(archive.open(part)) for part in parts))
    except _DAMAGE as error:
        kind = f"{packer.__name__} archive" if packer else "workbook"
        raise ValueError(f"the {kind} is damaged ({error}). Save or download it again.") from error
    return content


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in iter(partial(file.read, _CHUNK), b""):
        check_size(size=(size := size + len(chunk)))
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
