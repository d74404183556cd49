"""Match labels between inputs, and name them in messages."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.arrays import IntArray
from bayesnar.exceptions import InputError

_SHOWN = 6


def key(label: Any) -> str:
    """Return the text by which a label is matched: 517, 517.0 and " 517" share one."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return unicodedata.normalize("NFC", " ".join(str(label).split()))


def show(label: Any) -> str:
    """Write a label as a user would type it."""
    if isinstance(label, pd.Timestamp):
        return str(label.date()) if label == label.normalize() else str(label)
    if isinstance(label, np.generic):
        label = label.item()
    return repr(label) if isinstance(label, str) else str(label)


def listing(labels: Iterable[Any]) -> str:
    """Write the first few labels, and count the rest."""
    labels = list(labels)
    rest = f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else ""
    return ", ".join(show(label) for label in labels[:_SHOWN]) + rest


def as_labels(labels: Any, what: str) -> pd.Index:
    """Return unique, non-missing labels as a plain index of numbers or of Python objects."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"The labels of {what} must be a list; got {labels!r}.")
    values = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if any(isinstance(value, tuple | list) for value in values):
        raise InputError(f"The labels of {what} have several levels. Join each into one name.")
    index = pd.Index(values)
    if index.dtype.kind not in "if":
        index = pd.Index(values, dtype=object)
    if index.hasnans:
        raise InputError(
            f"A label of {what} is missing, at position {np.flatnonzero(index.isna())[0]}. If it "
            "was the text 'NA', read the file with keep_default_na=False."
        )
    if index.has_duplicates:
        twice = index[index.duplicated()].unique()
        raise InputError(f"Labels appear twice in {what}: {listing(twice)}. Rename or merge them.")
    return index


def locate(wanted: Any, available: pd.Index, source: str) -> IntArray:
    """Return the position in `available` of each wanted label, or -1.

    An exact match comes first. Otherwise labels match by `key`, if only one does.
    """
    wanted = pd.Index(wanted)
    if wanted.equals(available):
        return np.arange(len(wanted))
    positions = available.get_indexer(wanted)
    loose = np.flatnonzero(positions < 0)
    if loose.size:
        by_key = defaultdict(list)
        for position, label in enumerate(available):
            by_key[key(label)].append(position)
        for place, label in zip(loose, wanted[loose], strict=True):
            found = by_key.get(key(label), [-1])
            if len(found) > 1:
                raise InputError(
                    f"The label {show(label)} could be any of {listing(available[found])} in "
                    f"{source}. Spell it as one of them."
                )
            positions[place] = found[0]
    return positions


def align(
    wanted: pd.Index, available: pd.Index, source: str, *, owner: str = "y", remedy: str = ""
) -> IntArray:
    """Return the position in `available` of every node in `wanted`, or refuse."""
    positions = locate(wanted, available, source)
    absent = wanted[positions < 0]
    if len(absent):
        spare = available[np.setdiff1d(np.arange(len(available)), positions)]
        near = near_matches(absent, spare)
        many = "nodes of {} are" if len(absent) > 1 else "node of {} is"
        raise InputError(
            f"{len(absent)} {many.format(owner)} not in {source}: {listing(absent)}."
            + (f" Close to them, {source} has {listing(near)}." if near else "")
            + f" Rename them{remedy or ', or add them there'}."
        )
    shared = pd.Index(positions).duplicated(keep=False)
    if shared.any():
        raise InputError(
            f"The nodes {listing(wanted[shared])} of {owner} match the same label in {source}. "
            "Give them names that differ by more than spaces or type."
        )
    return positions


def near_matches(labels: Iterable[Any], candidates: Iterable[Any]) -> list[Any]:
    """Return the candidates that look most like the first few labels."""

    def blur(label: Any) -> str:
        return key(label).casefold().lstrip("0")

    by_text = {blur(candidate): candidate for candidate in candidates}
    close = (
        difflib.get_close_matches(blur(label), by_text, n=1) for label in list(labels)[:_SHOWN]
    )
    return list(dict.fromkeys(by_text[found[0]] for found in close if found))


def column(frame: pd.DataFrame, name: Any, argument: str) -> pd.Series:
    """Return a table's column by name, or say which argument names it."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The table must be a DataFrame; got {type(frame).__name__}.")
    matches = [place for place, label in enumerate(frame.columns) if label == name]
    if len(matches) != 1:
        fault = "more than one column" if matches else "no column"
        raise InputError(
            f"The table has {fault} {name!r}. Its columns are {listing(frame.columns)}; name one "
            f"with {argument}=."
        )
    return frame.iloc[:, matches[0]]


def encode(values: pd.Series, what: str) -> tuple[IntArray, pd.Index]:
    """Number the labels of a column in order of appearance, joining those with one `key`."""
    if values.isna().any():
        raise InputError(
            f"{what} is empty in row {show(values.index[values.isna()][0])}. If it was the text "
            "'NA', read the file with keep_default_na=False."
        )
    codes, spellings = pd.factorize(values.astype(object))
    merged, _ = pd.factorize(pd.Index([key(label) for label in spellings], dtype=object))
    first = np.unique(merged, return_index=True)[1]
    return merged[codes], as_labels(spellings[first], what)


def pick(wanted: Any, available: pd.Index, argument: str) -> IntArray:
    """Return the positions of one label, or of a list of them, that an argument names."""
    many = pd.api.types.is_list_like(wanted) and getattr(wanted, "ndim", 1) > 0
    chosen = as_labels(wanted if many else [np.asarray(wanted).item()], argument)
    positions = locate(chosen, available, "the model")
    if chosen.empty or np.any(positions < 0):
        raise InputError(
            f"{argument} must name some of {listing(available)}; got "
            f"{listing(chosen[positions < 0]) or 'none'}."
        )
    return positions
