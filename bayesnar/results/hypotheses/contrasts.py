"""Read linear restrictions that are stated by label."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import frames, labels
from bayesnar.data.values import as_floats
from bayesnar.exceptions import InputError
from bayesnar.spec.catalogue import Catalogue
from bayesnar.support.arrays import FloatArray
from bayesnar.support.resources import require_memory

_FORMS = (
    "Write 'b = 0', 'b equal', 'b[x, 1] = b[y, 1]', ('b', 'x', 'y'), a dict from rows of "
    ".summary() to weights, a list of these, or a DataFrame whose columns are such rows."
)

_Rows = list[tuple[str, dict[int, float]]]


def read_contrast(contrast: Any, catalogue: Catalogue, present: Any) -> tuple[FloatArray, pd.Index]:
    """Return a (restriction, entry) matrix and its rows' names; `present` marks usable entries."""
    rows = _read(contrast, catalogue, present)
    if not rows:
        raise InputError(f"The contrast {contrast!r} restricts nothing in this model. {_FORMS}")
    require_memory(6.0 * len(rows) * catalogue.size, "This test", "Test fewer restrictions.")
    matrix = np.zeros((len(rows), catalogue.size))
    for row, (_, weights) in zip(matrix, rows, strict=True):
        row[list(weights)] = list(weights.values())
    absent = matrix.any(axis=0) & ~present
    if absent.any():
        raise InputError(
            f"{labels.listing(catalogue.rows[absent])} cannot be tested: the value is held fixed, "
            "its node has no neighbour, or it has no interval."
        )
    return matrix, pd.Index([name for name, _ in rows], dtype=object, name="restriction")


def _read(contrast: Any, catalogue: Catalogue, present: Any) -> _Rows:
    contrast = frames.as_frame(contrast)
    if isinstance(contrast, pd.DataFrame):
        columns = [
            _entry(name, catalogue) for name in labels.as_labels(contrast.columns, "the contrast")
        ]
        values = np.nan_to_num(as_floats(contrast, "The contrast"))
        return [
            (str(name), dict(zip(columns, row, strict=True)))
            for name, row in zip(contrast.index, values, strict=True)
        ]
    if isinstance(contrast, Mapping | pd.Series):
        name = " ".join(f"{weight} {row}" for row, weight in contrast.items())
        return _read(pd.DataFrame(dict(contrast), index=[name]), catalogue, present)
    if isinstance(contrast, list):
        return [row for each in contrast for row in _read(each, catalogue, present)]
    if isinstance(contrast, tuple) and len(contrast) >= 3 and contrast[0] in catalogue.variables:
        return _equal(contrast[0], catalogue, present, list(contrast[1:]))
    if isinstance(contrast, str):
        return _shorthand(contrast.strip(), catalogue, present)
    raise InputError(f"The contrast {contrast!r} is not understood. {_FORMS}")


def _shorthand(text: str, catalogue: Catalogue, present: Any) -> _Rows:
    name = re.sub(r"\s*==?\s*0$", "", text)
    if name in catalogue.variables:
        entries = np.arange(catalogue.size)[catalogue.spans[name]]
        return [(catalogue.rows[entry], {int(entry): 1.0}) for entry in entries if present[entry]]
    if name in catalogue.rows:
        return [(name, {_entry(name, catalogue): 1.0})]
    equal = re.fullmatch(r"(\w+) equal", text)
    if equal and equal[1] in catalogue.variables:
        return _equal(equal[1], catalogue, present, None)
    for sign in re.finditer(r"\s*(==?|-)\s*", text):
        left = text[: sign.start()]
        right = text[sign.end() :]
        if left in catalogue.rows and right in catalogue.rows and left != right:
            weights = {_entry(left, catalogue): 1.0, _entry(right, catalogue): -1.0}
            return [(f"{left} - {right}", weights)]
    return [(name, {_entry(name, catalogue): 1.0})]


def _equal(name: str, catalogue: Catalogue, present: Any, units: list[Any] | None) -> _Rows:
    """Return the differences from the first node or group, for each lag or covariate."""
    dims = catalogue.variables[name]
    if not dims or dims[0] not in ("node", "group"):
        raise InputError(f"{name} is shared, so it cannot differ between nodes. Pool it by node.")
    index = catalogue.coords[dims[0]]
    table = np.arange(catalogue.size)[catalogue.spans[name]].reshape(len(index), -1)
    rows = []
    for column in table.T:
        chosen = (
            column[present[column]]
            if units is None
            else column[labels.pick(units, index, "The contrast")]
        )
        for other in chosen[1:]:
            text = f"{catalogue.rows[chosen[0]]} - {catalogue.rows[other]}"
            rows.append((text, {int(chosen[0]): 1.0, int(other): -1.0}))
    return rows


def _entry(name: Any, catalogue: Catalogue) -> int:
    found = np.flatnonzero(catalogue.rows == name)
    if found.size != 1:
        near = labels.near_matches([name], catalogue.rows)
        hint = f" Did you mean {labels.show(near[0])}?" if near else ""
        raise InputError(f"{labels.show(name)} is not one row of .summary().{hint} {_FORMS}")
    return int(found[0])
