"""The file format: one netCDF file of plain arrays, and a JSON manifest that refers to them."""

import hashlib
import json
from abc import ABC, abstractmethod
from importlib import metadata
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesnar.exceptions import InputError
from bayesnar.files import as_path, replacing
from bayesnar.resources import require_memory

FORMAT_VERSION = 2

_LIBRARIES = ("bayesnar", "numpy", "scipy", "pandas", "xarray", "pymc", "arviz", "nutpie")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

Record = dict[str, Any]
"""Nested dicts and lists of JSON values and numeric arrays."""


def label_record(index: Any) -> list[Any]:
    """Keep text and numbers as they are; any other label is saved as its text."""
    values = [each.item() if isinstance(each, np.generic) else each for each in index]
    return [each if isinstance(each, str | int | float | None) else str(each) for each in values]


class Saveable(ABC):
    """An object that `save` writes and `bayesnar.load` reads back."""

    _saved_as: ClassVar[str]
    _by_kind: ClassVar[dict[str, type["Saveable"]]] = {}

    def __init_subclass__(cls) -> None:
        if "_saved_as" in vars(cls):
            Saveable._by_kind[cls._saved_as] = cls

    @abstractmethod
    def _to_record(self) -> Record:
        """Return all that the object needs."""

    @classmethod
    @abstractmethod
    def _from_record(cls, record: Record, front_door: Any) -> Self:
        """Rebuild the object."""

    def save(self, path: Any) -> None:
        """Write one netCDF file with the data, the model and the result.

        An earlier file at `path` is replaced only once the new one is complete.
        """
        arrays: dict[str, Any] = {}
        manifest = json.dumps(_pack(self._to_record(), "", arrays))
        arrays["manifest"] = np.frombuffer(manifest.encode("ascii"), dtype=np.uint8)
        attributes = {
            "bayesnar_format": FORMAT_VERSION,
            "kind": self._saved_as,
            "sha256": _checksum(arrays),
            "versions": json.dumps({name: _version(name) for name in _LIBRARIES}),
        }
        variables = {
            name: ([f"{name}.dim{axis}" for axis in range(array.ndim)], array)
            for name, array in arrays.items()
        }
        encoding = {
            name: {"_FillValue": None}
            | ({"zlib": True, "complevel": 1} if array.size > 500 else {})
            for name, array in arrays.items()
        }
        with replacing(path) as scratch:
            xr.Dataset(variables, attrs=attributes).to_netcdf(
                scratch, engine="h5netcdf", encoding=encoding
            )


def rebuild(kind: str, record: Record, front_door: Any) -> Any:
    """Return the object of a record. Only the package's own classes can be named."""
    return Saveable._by_kind[kind]._from_record(record, front_door)


def read(path: Any) -> tuple[str, Record]:
    """Return a saved file's kind and record, refusing a foreign, newer or damaged one."""
    file = as_path(path)
    try:
        with file.open("rb") as opened:
            start = opened.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    foreign = InputError(f"{path} is not a file that bayesnar saved.")
    damaged = InputError(f"{path} is truncated or damaged. Copy or save it again.")
    if start != _HDF5_SIGNATURE:
        raise damaged if _HDF5_SIGNATURE.startswith(start) else foreign
    try:
        with xr.open_dataset(file, engine="h5netcdf", decode_cf=False, phony_dims="sort") as stored:
            attributes = dict(stored.attrs)
            if "bayesnar_format" not in attributes:
                raise foreign
            if attributes["bayesnar_format"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {attributes['bayesnar_format']}, newer than the "
                    f"{FORMAT_VERSION} that this bayesnar reads. Upgrade bayesnar."
                )
            require_memory(stored.nbytes / 4, f"Loading {path}", "Open it on a larger machine.")
            arrays = {str(name): array.values for name, array in stored.data_vars.items()}
        if _checksum(arrays) != attributes["sha256"]:
            raise damaged
        return str(attributes["kind"]), _unpack(json.loads(arrays["manifest"].tobytes()), arrays)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError) as error:
        raise damaged from error


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _checksum(arrays: dict[str, Any]) -> str:
    state = hashlib.sha256()
    for name in sorted(arrays):
        array = arrays[name]
        state.update(name.encode() + array.astype(array.dtype.newbyteorder("<")).tobytes())
    return state.hexdigest()


def _pack(value: Any, path: str, arrays: dict[str, Any]) -> Any:
    """Move the arrays out of a record. Its keys are the package's own, never a user's labels."""
    if isinstance(value, dict):
        return {key: _pack(each, f"{path}.{key}", arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_pack(each, f"{path}.{number}", arrays) for number, each in enumerate(value)]
    if isinstance(value, np.ndarray) and value.ndim:
        if value.size:
            arrays[path[1:]] = value.astype(np.int8) if value.dtype == bool else value
        return {"$array": path[1:], "shape": value.shape, "dtype": value.dtype.name}
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def _unpack(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_unpack(each, arrays) for each in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        flat = arrays[value["$array"]] if 0 not in value["shape"] else np.empty(0)
        return flat.astype(value["dtype"]).reshape(value["shape"])
    return {key: _unpack(each, arrays) for key, each in value.items()}
