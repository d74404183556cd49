"""The file format: one netCDF file of plain arrays, and a JSON manifest that refers to them."""

import hashlib
import io
import json
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayesnar.exceptions import InputError
from bayesnar.support.files import as_path, replacing
from bayesnar.support.resources import require_memory

FORMAT_VERSION = 3

_LIBRARIES = ("bayesnar", "numpy", "scipy", "pandas", "xarray", "pymc", "arviz", "nutpie")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

Record = dict[str, Any]
"""Nested dicts and lists of JSON values and numeric arrays."""


def label_record(index: Any) -> list[Any]:
    """Keep text and numbers as they are; any other label is saved as its text."""
    values = [each.item() if isinstance(each, np.generic) else each for each in index]
    return [each if isinstance(each, str | int | float | None) else str(each) for each in values]


def write(path: Any, kind: str, record: Record) -> None:
    """Write one file, which replaces an earlier one only once it is complete."""
    arrays: dict[str, Any] = {}
    manifest = json.dumps(_pack(record, "", arrays))
    arrays["manifest"] = np.frombuffer(manifest.encode("ascii"), dtype=np.uint8)
    attributes = {
        "bayesnar_format": FORMAT_VERSION,
        "kind": kind,
        "sha256": _checksum(arrays),
        "versions": json.dumps({name: _version(name) for name in _LIBRARIES}),
    }
    import h5netcdf

    # HDF5 crashes the process once a write has failed, so it never sees the disk.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(attributes)
        for name, array in arrays.items():
            dims = {f"{name}.dim{axis}": size for axis, size in enumerate(array.shape)}
            file.dimensions.update(dims)
            packing = {"compression": "gzip", "compression_opts": 1} if array.size > 500 else {}
            file.create_variable(name, tuple(dims), data=array, **packing)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: Any) -> tuple[int, str, Record]:
    """Return a saved file's version, kind and record, refusing a foreign, newer or damaged one."""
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
        record = _unpack(json.loads(arrays["manifest"].tobytes()), arrays)
        return int(attributes["bayesnar_format"]), str(attributes["kind"]), record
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
    """Move the arrays out of a record. A key above an array is never a user's label."""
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
    if value.keys() == {"$array", "shape", "dtype"}:
        flat = arrays[value["$array"]] if 0 not in value["shape"] else np.empty(0)
        return flat.astype(value["dtype"]).reshape(value["shape"])
    return {key: _unpack(each, arrays) for key, each in value.items()}
