"""The benchmark script writes its records into the docs, row by row."""

import pytest
import records
import run
from builders import one_bus
from common import HOSTILE, Setup, replayed

import pypsa_robust as pr

PAGE = """Before.

<!-- rows: first second -->

| Case | Seconds | Note |
|---|---|---|
| `first` b | 9 | old |
| `second` | 8 | old |

Between.

<!-- rows: lone -->

After.
"""


def stand_in(setup, case="none"):
    if case == "c":
        raise RuntimeError("no solver")
    return {"Seconds": 1000 * setup.repeats, "Note": None, "Unlisted": f"{case} | {setup.count}"}


@pytest.fixture
def page(tmp_path, monkeypatch):
    names = dict.fromkeys(("second", "lone", "homeless"), run.Benchmark(stand_in))
    monkeypatch.setattr(run, "BENCHMARKS", names | {"first": run.Benchmark(stand_in, list("abc"))})
    monkeypatch.setattr(run, "DOCS", tmp_path)
    monkeypatch.setattr(run, "in_own_process", lambda f, setup, case: f(setup, case or "none"))
    (page := tmp_path / "page.md").write_text(PAGE)
    return page


def test_figures_are_printed_and_only_written_on_request(page, capsys):
    assert run.main(["first:b"]) == 0
    assert capsys.readouterr().out.split()[:4] == ["first", "b", "Seconds", "3,000"]
    assert page.read_text() == PAGE


def test_a_case_replaces_only_its_own_row(page):
    assert run.main(["first:b", "--write", "--repeats", "1"]) == 0
    assert page.read_text() == PAGE.replace("| `first` b | 9 | old |", "| `first` b | 1,000 | |")


def test_a_new_row_takes_its_place_and_a_failed_case_stops_no_other(page, capsys):
    assert run.main(["first:c", "first:a", "--write"]) == 1
    assert "no solver" in capsys.readouterr().err
    assert page.read_text() == PAGE.replace("| `first` b", "| `first` a | 3,000 | |\n| `first` b")


def test_a_marker_without_a_table_gets_every_column_once(page):
    for count in ("5", "7"):
        assert run.main(["lone", "--write", "--count", count]) == 0
    table = "| Seconds | Note | Unlisted |\n|---|---|---|\n| 3,000 | | none / 7 |\n"
    assert page.read_text() == PAGE.replace("After.", f"{table}\nAfter.")


def test_a_record_that_fits_no_table_is_an_error(page, capsys):
    assert run.main(["homeless", "--write"]) == 1
    assert "is marked for homeless" in capsys.readouterr().err
    with pytest.raises(ValueError, match="Note"):
        records.write(page, "second", "", {"Seconds": 1})
    assert page.read_text() == PAGE


@pytest.mark.parametrize("words", [["third"], ["first:z"], ["first", "--repeats", "0"]])
def test_bad_arguments_are_refused_before_anything_runs(page, capsys, words):
    with pytest.raises(SystemExit, match="2"):
        run.main(["second", *words])
    assert capsys.readouterr().out == ""


def test_every_benchmark_has_a_table_and_every_row_a_case():
    marked = set()
    for page in run.DOCS.glob("*.md"):
        for marker, table in records.BLOCK.findall(page.read_text("utf-8")):
            marked |= set(names := marker.split())
            rows = [row.split("|")[1].strip() for row in table.splitlines()[2:]]
            if len(names) > 1:
                assert set(rows) <= {f"`{name}` {case}".strip() for name, case in run.chosen(names)}
            elif cases := run.BENCHMARKS[names[0]].cases:
                assert set(rows) <= set(cases)
    assert marked == set(run.BENCHMARKS)


def test_a_time_is_a_median_unless_one_run_takes_a_minute():
    for times, expected in (([9, 1, 2], (2, 3)), ([61, 1, 2], (61, 1))):
        runs = iter(("result", seconds) for seconds in times)
        assert Setup().typical(runs.__next__) == ("result", *expected)


def test_a_path_that_loses_the_guarantee_does_not_pass():
    n, uncertainty = one_bus(4)
    paths = uncertainty.hostile_paths(HOSTILE)
    flood = uncertainty.upper.mul([2, 2, 0, 0], axis=0)
    record = replayed(pr.assess(n, uncertainty).plan, [*paths, flood])
    assert record["Paths passed"] == "5/6"
    mean, slowest = (int(record[f"{x} step, ms"].replace(",", "")) for x in ("Mean", "Slowest"))
    assert 0 < mean <= slowest
