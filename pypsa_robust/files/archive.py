"""The file format: named arrays and a JSON header, in a checksummed netCDF file.

It is classic netCDF, which a pure-Python reader opens, so a damaged file gives an error
and not a crash. The checksum is tested before anything in the file is believed.
"""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pypsa_robust.files.encoding import NotStorableError, encode

FORMAT, VERSION = "pypsa_robust", 3
T = TypeVar("T")
PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` only once it is whole."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {target}: the folder {target.parent} does not exist."
        )
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        draft = Path(folder) / target.name
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)


@dataclass(eq=False)
class Archive:
    header: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    version: int = VERSION

    def copy(self) -> Archive:
        return Archive(dict(self.header), dict(self.arrays), self.version)

    def encode(self, value: Any, what: str) -> Any:
        """Describe a table or an option for the header, and keep its arrays."""
        try:
            return encode(value, self.arrays)
        except NotStorableError as error:
            raise ValueError(
                f"The plan cannot be saved. {what} {error}. Remove it or turn it into text or "
                "numbers, and certify the day again."
            ) from None

    def put(self, prefix: str, record: Any, *names: str) -> None:
        """Keep the named attributes of a record, or all the fields of a dataclass."""
        for name in names or [own.name for own in fields(record)]:
            self.arrays[f"{prefix}.{name}"] = np.asarray(getattr(record, name))

    def get(self, prefix: str, *names: str) -> list[Any]:
        return [self.arrays[f"{prefix}.{name}"] for name in names]

    def record(self, prefix: str, kind: type[T]) -> T:
        return kind(*self.get(prefix, *(own.name for own in fields(kind))))  # type: ignore[arg-type]

    def write(self, path: PathLike) -> None:
        with replacing(path) as draft:
            draft.write_bytes(self._to_bytes())

    def reread(self) -> Archive:
        """What `read` would give after `write`."""
        return self._from_bytes(self._to_bytes(), "The new file")

    @classmethod
    def read(cls, path: PathLike) -> Archive:
        return cls._from_bytes(Path(path).read_bytes(), path)

    def _to_bytes(self) -> bytes:
        layout = {name: [list(x.shape), x.dtype.kind] for name, x in self.arrays.items()}
        header = json.dumps(self.header | {"arrays": layout, "version": self.version})
        stored = {
            name: x.ravel().astype(np.int8 if x.dtype.itemsize == 1 else np.float64)
            for name, x in self.arrays.items()
            if x.size
        }
        attrs = {
            "format": FORMAT,
            "format_version": self.version,
            "header": header,
            "sha256": _digest(header, stored),
        }
        dataset = xr.Dataset({name: (f"n{x.size}", x) for name, x in stored.items()}, attrs=attrs)
        encoding = {name: {"_FillValue": None} for name in stored}
        return bytes(dataset.to_netcdf(engine="scipy", encoding=encoding))

    @classmethod
    def _from_bytes(cls, content: bytes, path: PathLike) -> Archive:
        cure = "Restore it from a copy, or certify the day again."
        try:
            with xr.open_dataset(content, engine="scipy", decode_cf=False) as dataset:
                attrs, stored = dataset.attrs, {str(name): x.values for name, x in dataset.items()}
        except Exception as error:  # the reader raises almost any kind on a damaged file
            raise ValueError(
                f"{path} is damaged, or was not saved by pypsa_robust. {cure}"
            ) from error
        if str(attrs.get("format")) != FORMAT:
            raise ValueError(f"{path} is a netCDF file, but not a plan saved by pypsa_robust.")
        version, header = attrs.get("format_version"), str(attrs.get("header"))
        if isinstance(version, int | np.integer) and version > VERSION:
            raise ValueError(
                f"{path} has the newer format version {version}, and this release reads up to "
                f"{VERSION}. Upgrade pypsa-robust."
            )
        is_known = str(version) in map(str, range(1, VERSION + 1))
        if not is_known or str(attrs.get("sha256")) != _digest(header, stored):
            raise ValueError(f"{path} is damaged: its checksum does not match. {cure}")
        parsed, kinds = json.loads(header), {"f": float, "i": np.intp, "b": bool, "u": np.uint8}
        arrays = {
            name: stored.get(name, np.zeros(0)).astype(kinds[kind]).reshape(shape)
            for name, (shape, kind) in parsed.pop("arrays").items()
        }
        if parsed.pop("version", 1) != int(str(version)):
            raise ValueError(f"{path} is damaged: its version does not match its content. {cure}")
        return cls(parsed, arrays, int(str(version)))


def _digest(header: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(header.encode(errors="replace"))
    for name in sorted(arrays):
        values = arrays[name]
        digest.update(
            name.encode(errors="replace") + values.astype(values.dtype.newbyteorder("<")).tobytes()
        )
    return digest.hexdigest()
