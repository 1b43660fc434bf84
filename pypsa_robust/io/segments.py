"""Files with several rows for each time, such as one for each region."""

import re
from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd

from pypsa_robust.io.cells import fold
from pypsa_robust.io.numbers import is_missing, is_number
from pypsa_robust.io.stamps import first_row, is_clock, split_stamp
from pypsa_robust.io.table import Table, listing

_MOST_LABEL_COLUMNS = 10
_MOST_PARTS = 16
_TIME_OF_DAY = re.compile(r"hour|period|quarter|interval|slot|time", re.IGNORECASE)
_TOTAL = re.compile(r"\b(total|sum|all)\b", re.IGNORECASE)


def find_segments(
    table: Table, rows: pd.DataFrame, taken: Collection[int], chosen: Collection[int]
) -> tuple[list[str], list[str] | str]:
    """Return the columns whose labels tell apart the rows of one time, and each row's labels.

    They are those that come closest to one row for each time and segment, which leaves out
    flags and remarks. A column of numbers could be an hour or a version, so it counts only if
    it is among the ``chosen``.
    """
    times = rows["clock"] - rows["offset"].fillna(pd.Timedelta(0))
    time_codes, distinct = pd.factorize(times)
    if len(distinct) == len(times):
        return [], ""
    codes = {}
    for position in range(len(table.names)):
        if position in chosen or (position not in taken and _holds_labels(table, position)):
            column, labels = pd.factorize(np.array(_one_spelling(table.cells(position))))
            if 1 < len(labels) <= 2 * np.bincount(time_codes).max():
                codes[position] = column

    def misfit(positions: tuple[int, ...]) -> int:
        segment = np.zeros(len(times), dtype=np.int64)
        for position in positions:
            segment = pd.factorize(segment * len(times) + codes[position])[0]
        filled = len(pd.unique(segment * len(distinct) + time_codes))
        repeats, holes = len(times) - filled, (segment.max() + 1) * len(distinct) - filled
        return 2 * repeats + holes

    candidates = list(codes)[:_MOST_LABEL_COLUMNS]
    best = min((c for size in range(5) for c in combinations(candidates, size)), key=misfit)
    segments = [" / ".join([row.cells[i] for i in best]) for row in table.rows]
    return [table.names[i] for i in best], _one_spelling(segments)


def drop_copies(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Keep one of the rows that agree in every cell, as downloads that overlap leave them."""
    shared = rows[rows.duplicated(["utc", "segment"], keep=False)]
    shared = shared.assign(cells=[tuple(table.rows[row].cells) for row in shared.index])
    return rows.drop(shared.index[shared.duplicated(["utc", "cells"])])


def sum_segments(
    rows: pd.DataFrame, values: pd.Series, label_names: list[str], *, check_totals: bool
) -> pd.Series:
    """Return one value for each time, NaN where that of any segment is missing.

    ``rows`` has the columns ``line``, ``text``, ``utc`` and ``segment``, and holds no copies.
    """
    rows = rows.assign(value=values)
    clash = rows.duplicated(["utc", "segment"])
    if clash.any():
        row = rows[clash].iloc[0]
        first = rows[(rows["utc"] == row["utc"]) & (rows["segment"] == row["segment"])].iloc[0]
        raise ValueError(
            f"lines {first['line']} and {row['line']} are both for {row['text']!r}, with "
            f"{first['value']} and {row['value']}. If a column tells them apart, name the labels "
            "to keep or add up, as in where={'farm': [1, 2]}. If it numbers the hours, name "
            "it in time=. If the clocks went back, set timezone=. Otherwise remove one line."
        )
    if not label_names:
        return rows.set_index("utc")["value"].sort_index()

    choose = f"Choose segments by {listing(label_names)} in where="
    segments = rows["segment"].unique()
    short = rows.groupby("utc")["segment"].transform("size") < len(segments)
    if short.any():
        present = set(rows.loc[rows["utc"] == rows.loc[short, "utc"].iloc[0], "segment"])
        absent = listing(name for name in segments if name not in present)
        raise ValueError(
            f"{first_row(rows[short])} has no row for {absent}, so its sum falls short. {choose}."
        )
    parts = rows.pivot(index="utc", columns="segment", values="value")
    if check_totals and (total := _find_total(parts)) is not None:
        line = rows.loc[rows["segment"] == total, "line"].iloc[0]
        raise ValueError(
            f"line {line}: {total!r} seems to be a total of other rows, which a sum would count "
            f"twice. {choose}; there are {listing(segments)}."
        )
    return parts.sum(axis=1, skipna=False)


def _one_spelling(labels: list[str]) -> list[str]:
    """Give labels that differ only in case or spacing the spelling that comes first."""
    first: dict[str, str] = {}
    spelling = {label: first.setdefault(fold(label), label) for label in dict.fromkeys(labels)}
    return [spelling[label] for label in labels]


def _holds_labels(table: Table, position: int) -> bool:
    if _TIME_OF_DAY.search(table.names[position]):
        return False
    return any(
        not (is_missing(cell) or is_number(cell) or is_clock(cell) or split_stamp(cell))
        for cell in {row.cells[position] for row in table.rows[:1000]}
    )


def _find_total(parts: pd.DataFrame) -> str | None:
    """Return a segment that is called a total, or that always equals the sum of some others."""
    for name in parts.columns:
        if _TOTAL.search(name) and not all(map(_TOTAL.search, parts.columns)):
            return name
    parts = parts.dropna()
    parts = parts.loc[:, parts.any()]
    if parts.shape[1] < 3:
        return None
    name = parts.abs().sum().idxmax()
    total, others = parts[name].to_numpy(), parts.drop(columns=name).to_numpy()
    if len(np.unique(total)) < 2:
        return None
    count = others.shape[1]
    if count <= _MOST_PARTS:
        subsets = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        subsets = subsets[subsets.sum(axis=1) > 1]
    else:
        subsets = np.ones((1, count), dtype=int)
    tolerance = 2e-3 * np.abs(total).max()  # Publishers round the parts.
    for row in np.argsort(-np.abs(total))[:: max(1, len(total) // 200)]:
        subsets = subsets[np.abs(subsets @ others[row] - total[row]) <= tolerance]
    return name if len(subsets) else None
