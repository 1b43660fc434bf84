"""Files over the size limit are refused, however they are packed. The values are synthetic."""

import bz2
import gzip
import lzma
import zipfile

import pytest
from openpyxl import Workbook

from pypsa_robust.io import cells, read_series

TEXT = b"time,wind\n" + b"2031-05-14 06:00,7\n" * 1000
PACKERS = {"plain": bytes, "gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def save_workbook(path, **cells):
    book = Workbook()
    for row in (["time", "wind"], ["2031-05-14 06:00", 7]):
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    book.save(path)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
@pytest.mark.parametrize(
    ("limit", "most", "named"),
    [
        ("MOST_BYTES", 10_000, "0.01 MB"),
        ("MOST_ROWS", 900, "900 rows"),
        ("MOST_CELLS", 1500, "1,500 cells"),
    ],
)
def test_text_is_read_up_to_each_limit(path, monkeypatch, pack, limit, most, named):
    path.write_bytes(pack(TEXT))
    assert read_series(path, "wind").tolist() == [7]
    monkeypatch.setattr(cells, limit, most)
    with pytest.raises(ValueError, match=f"limit of {named}.*Split"):
        read_series(path, "wind")


def test_a_large_file_is_refused_by_its_size_on_disk(path, monkeypatch):
    with path.open("wb") as file:
        file.truncate(cells.MOST_BYTES + 1)
    monkeypatch.setattr(cells, "_chunks", lambda file: pytest.fail("the file was read"))
    with pytest.raises(ValueError, match="limit of 500 MB"):
        read_series(path, "wind")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_workbook_counts_unpacked(path, monkeypatch, pack):
    save_workbook(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    path.write_bytes(pack(path.read_bytes()))
    monkeypatch.setattr(cells, "MOST_BYTES", 100_000)
    with pytest.raises(ValueError, match=r"limit of 0\.1 MB"):
        read_series(path, "wind")


def test_a_stray_cell_in_the_far_corner_of_a_sheet(path):
    save_workbook(path, XFD1048576="note")
    with pytest.raises(ValueError, match="limit of 50,000,000 cells"):
        read_series(path, "wind")
