"""The command line has every option of the reader, and names it as a flag. Values are synthetic."""

import ast
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest
from builders import one_bus
from openpyxl import Workbook

from pypsa_robust import io
from pypsa_robust.cases.elia import COLUMNS
from pypsa_robust.cli import main
from pypsa_robust.cli.inputs import read_table
from pypsa_robust.cli.parser import parser
from pypsa_robust.cli.wording import with_flags

KEYWORD = re.compile(r"\b([a-z_]+)=")


def messages():
    """Yield every text in the reader's source, other than docstrings and patterns."""
    for file in Path(io.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and node not in docstrings and "\\" not in text:
                yield f" {text}"


@pytest.mark.parametrize("command", ["assess", "simulate"])
def test_every_option_in_a_message_is_a_flag(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    advice = [text for text in messages() if KEYWORD.search(text)]
    named = {name for text in advice for name in KEYWORD.findall(text)}
    assert named == set(inspect.signature(io.read_series).parameters) - {"path", "column"}
    for text in map(with_flags, advice):
        used = set(re.findall(r"--[a-z-]+", text))
        assert used
        assert used <= flags
        assert not KEYWORD.search(re.sub(r"--where \S+", "", text))


def read(path, *flags):
    return read_table(parser().parse_args(["assess", "grid.nc", *flags]), path, ["wind"])["wind"]


def test_the_flags_reach_the_reader(tmp_path):
    book = Workbook()
    for name in ("draft", "final"):
        sheet = book.create_sheet(name)
        sheet.append(["issued", "valid", "farm", "wind"])
        for hour in (7, 8):
            for farm in (1, 2, 4):
                sheet.append(["2023-07-17 12:00", f"2023-07-18 0{hour}:00", farm, farm * hour])
    book.save(tmp_path / "wind.xlsx")
    flags = "--sheet final --time valid --stamp end --where farm=1 --where farm=2"
    series = read(tmp_path / "wind.xlsx", *flags.split())
    assert series.to_dict() == {
        pd.Timestamp("2023-07-18 06:00"): 21,
        pd.Timestamp("2023-07-18 07:00"): 24,
    }


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("SETTLEMENTDATE,wind\n2023-07-18 06:00,1", "Set --stamp end if"),
        ("local time,wind\n2023-07-18 06:00,1", "--timezone Europe/Brussels"),
        ("time,wind\n01/02/2023,1", "--dayfirst or --no-dayfirst."),
        ("time;wind\n2023-07-18;1,234", "--decimal '.' or --decimal ','."),
        ("a,b,wind\n2023-07-18,2023-07-19,1", "Set --time to"),
        ("time,wind\n2023-07-18,1\n2023-07-18,2", "--where farm=1 --where farm=2"),
    ],
)
def test_errors_name_the_flag(tmp_path, capsys, monkeypatch, text, advice):
    monkeypatch.chdir(tmp_path)
    one_bus(2)[0].export_to_netcdf("grid.nc")
    Path("wind.csv").write_text(text)
    code = main(["simulate", "grid.nc", "--source", "wind", "--actual", "wind.csv"])
    assert (code, advice in capsys.readouterr().err) == (2, True)


def test_warnings_name_the_flag(tmp_path):
    (tmp_path / "wind.csv").write_text("time,wind\n2023-07-18 23:00,1\n2023-07-18 24:00,2")
    with pytest.warns(UserWarning, match=r"wind.csv: .*--stamp end"):
        assert read(tmp_path / "wind.csv").tolist() == [1, 2]


def test_the_header_line_and_several_columns_of_times(tmp_path):
    rows = [f"18.07.2023;{hour};{hour}" for hour in range(1, 25)]
    (tmp_path / "wind.csv").write_text("\n".join(["x;d;wind", "a;2023-07-18;9", "d;t;wind", *rows]))
    series = read(tmp_path / "wind.csv", "--header", "3", "--time", "d,t")
    assert series.to_dict() == {pd.Timestamp(2023, 7, 18, hour): hour + 1 for hour in range(24)}


def test_where_needs_a_column_and_a_label(capsys):
    with pytest.raises(SystemExit):
        main(["assess", "grid.nc", "--where", "North"])
    assert "Region=Flanders" in capsys.readouterr().err


@pytest.mark.parametrize("time", ["01/02/2023 00:00", "2023-07-18 00:00 IST"])
def test_the_demo_advises_no_option_that_it_lacks(tmp_path, capsys, time):
    (tmp_path / "elia.csv").write_text(f"time,{','.join(COLUMNS)}\n{time}{',1' * len(COLUMNS)}")
    assert main(["demo", "--data", str(tmp_path / "elia.csv"), "--day", "2023-07-18"]) == 2
    error = capsys.readouterr().err
    assert ("line 2" in error, "2018-01-06T00:15Z" in error) == (True, True)
    assert not KEYWORD.search(error)
