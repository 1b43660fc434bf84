import pytest

from pypsa_robust.io import read_series


@pytest.fixture
def read_lines(tmp_path):
    """Read the column "mw" of a header and rows. A row that lacks it gets its own number."""

    def read(names, rows, title="", numbered=True, **options):
        body = [f"{row},{i}" for i, row in enumerate(rows)] if numbered else rows
        path = tmp_path / "data.csv"
        path.write_text("\n".join([f"{title}{names},mw", *body]), encoding="utf-8")
        return read_series(path, "mw", **options)

    return read
