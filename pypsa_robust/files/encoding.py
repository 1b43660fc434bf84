"""Turn options and pandas tables into JSON and arrays of floats, and back, without pickle.

JSON's own scalars and lists stand for themselves. Anything else is an object with one key,
which names its kind.
"""

import datetime as dt
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

Arrays = dict[str, np.ndarray]


class NotStorableError(ValueError):
    """A value is of a kind that only pickle could keep."""


def encode(value: Any, arrays: Arrays) -> Any:
    """Describe a value in JSON. The floats of its tables are added to `arrays`."""
    if value is pd.NA or value is pd.NaT:
        return {"missing": str(value)}
    if isinstance(value, np.bool_ | np.number) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dt.datetime | np.datetime64):
        return {"time": pd.Timestamp(value).isoformat()}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if isinstance(value, dt.timedelta | np.timedelta64):
        return {"nanoseconds": pd.Timedelta(value).value}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    if isinstance(value, pd.MultiIndex):
        return {"levels": [encode(value.get_level_values(k), arrays) for k in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return {"index": encode([list(value), str(value.dtype), value.name], arrays)}
    if isinstance(value, pd.Series):
        return {"series": encode([list(value), value.index, str(value.dtype), value.name], arrays)}
    if isinstance(value, pd.DataFrame):
        return {"table": _encode_table(value, arrays)}
    if isinstance(value, Mapping):
        return {"mapping": encode([list(item) for item in value.items()], arrays)}
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, np.ndarray):
        return encode(value.tolist(), arrays)
    if isinstance(value, Collection):
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [encode(item, arrays) for item in items]
    raise NotStorableError(f"holds a value of type {type(value).__name__}")


def _encode_table(table: pd.DataFrame, arrays: Arrays) -> dict[str, Any]:
    floats, others = np.array([kind == np.float64 for kind in table.dtypes], bool), []
    for at in np.flatnonzero(~floats).tolist():
        column = table.iloc[:, at]
        try:
            others.append([at, encode(list(column), arrays), str(column.dtype)])
        except NotStorableError as error:
            raise NotStorableError(f"{error} in the column {column.name!r}") from None
    arrays[key := f"table.{len(arrays)}"] = table.iloc[:, floats].to_numpy(float)
    index, columns = encode([table.index, table.columns], arrays)
    return {"index": index, "columns": columns, "floats": key, "others": others}


def decode(stored: Any, arrays: Arrays) -> Any:
    """The value that `encode` described. Sets and arrays come back as lists."""
    if isinstance(stored, list):
        return [decode(item, arrays) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    if kind == "table":
        return _decode_table(content, arrays)
    return _BUILDERS[kind](decode(content, arrays))


_BUILDERS: dict[str, Any] = {
    "missing": lambda text: pd.NaT if text == "NaT" else pd.NA,
    "time": pd.Timestamp,
    "date": dt.date.fromisoformat,
    "nanoseconds": pd.Timedelta,
    "period": lambda parts: pd.Period(*parts),
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda parts: pd.Index(parts[0], dtype=parts[1], name=parts[2], tupleize_cols=False),
    "series": lambda parts: pd.Series(*parts),
    "mapping": dict,
    "tuple": tuple,
}


def _decode_table(stored: dict[str, Any], arrays: Arrays) -> pd.DataFrame:
    index, columns = decode([stored["index"], stored["columns"]], arrays)
    others = {
        at: pd.Series(decode(values, arrays), dtype=kind) for at, values, kind in stored["others"]
    }
    positions = range(len(columns))
    floats = pd.DataFrame(
        arrays[stored["floats"]], columns=[at for at in positions if at not in others]
    )
    table = pd.concat([floats, pd.DataFrame(others)], axis=1)[positions] if others else floats
    return table.set_axis(index).set_axis(columns, axis=1)
