"""Match labels between inputs, and name them in messages."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.exceptions import BayesNARWarning, InputError, Option, warn
from bayesnar.support.arrays import IntArray

_SHOWN = 6
_LONGEST = 60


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
    text = repr(label) if isinstance(label, str) else " ".join(str(label).split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def listing(labels: Iterable[Any]) -> str:
    """Write the first few labels, and count the rest."""
    labels = list(labels)
    rest = f" and {len(labels) - _SHOWN} more" if len(labels) > _SHOWN else ""
    return ", ".join(show(label) for label in labels[:_SHOWN]) + rest


def counted(count: float, unit: str) -> str:
    """Write a number with its unit, in the singular or the plural."""
    return f"{count:,.12g} {unit}{'' if count == 1 else 's'}"


def as_labels(labels: Any, what: str) -> pd.Index:
    """Return unique, non-missing labels as a plain index of numbers or of Python objects."""
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"The labels of {what} must be a list; got {labels!r}.")
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else labels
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
    wanted: pd.Index,
    available: pd.Index,
    source: str,
    *,
    owner: str = "y",
    remedy: Sequence[object] = (", or add them there",),
) -> IntArray:
    """Return the position in `available` of every node in `wanted`, or refuse."""
    positions = locate(wanted, available, source)
    absent = wanted[positions < 0]
    if len(absent):
        spare = available[np.setdiff1d(np.arange(len(available)), positions)]
        spare = spare if len(spare) else available  # A stray spelling, beside the right one.
        near = dict.fromkeys([*other_cases(absent, available), *near_matches(absent, spare)])
        many = "nodes of {} are" if len(absent) > 1 else "node of {} is"
        hint = f" Close to them, {source} has {listing(near)}." if near else ""
        if not near and len(absent) == len(wanted) and len(available):
            hint = f" Instead, {source} has {listing(available)}."
        raise InputError(
            f"{len(absent)} {many.format(owner)} not in {source}: {listing(absent)}.{hint} "
            "Rename them",
            *remedy,
            ".",
        )
    shared = pd.Index(positions).duplicated(keep=False)
    if shared.any():
        raise InputError(
            f"The nodes {listing(wanted[shared])} of {owner} match the same label in {source}. "
            "Give them names that differ by more than spaces or type."
        )
    return positions


def other_cases(labels: Iterable[Any], candidates: Iterable[Any]) -> list[Any]:
    """Return the candidates that differ from one of the labels in letter case alone."""
    keys = {key(label) for label in labels}
    folded = {each.casefold() for each in keys}
    return [each for each in candidates if key(each) not in keys and key(each).casefold() in folded]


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
        raise InputError(
            f"The table must be one of pandas, polars or Arrow; got {type(frame).__name__}."
        )
    matches = [place for place, label in enumerate(frame.columns) if label == name]
    if len(matches) != 1:
        fault = "more than one column" if matches else "no column"
        near = [] if matches else near_matches([name], frame.columns)
        offer = f"Close to it is {listing(near)}" if near else f"It has {listing(frame.columns)}"
        raise InputError(
            f"The table has {fault} {name!r}. {offer}; name one with ", Option(argument), "."
        )
    return frame.iloc[:, matches[0]]


def factorize(values: pd.Series | pd.Index) -> tuple[IntArray, pd.Index]:
    """Number the distinct values in order of appearance, with -1 for a missing one."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return pd.factorize(values)
    # The readers of large files number the categories so already, which spares a long array.
    codes = values.array.codes
    categories = values.dtype.categories
    highest = np.maximum.accumulate(codes)
    if len(codes) and codes[0] == 0 and np.diff(highest).max(initial=0) <= 1:
        return codes, categories[: int(highest[-1]) + 1]
    return pd.factorize(values)


def encode(values: pd.Series, what: str) -> tuple[IntArray, pd.Index]:
    """Number the labels of a column in order of appearance, joining those with one `key`."""
    if values.isna().any():
        raise InputError(
            f"{what} is empty in row {show(values.index[values.isna()][0])}. If it was the text "
            "'NA', read the file with keep_default_na=False."
        )
    codes, spellings = factorize(values)
    spellings = pd.Index(spellings.tolist(), dtype=object, tupleize_cols=False)
    merged, _ = pd.factorize(pd.Index([key(label) for label in spellings], dtype=object))
    first = np.unique(merged, return_index=True)[1]
    codes = codes if len(first) == len(merged) else merged[codes]
    return codes, as_labels(spellings[first], what[0].lower() + what[1:])


def warn_of_near_duplicates(nodes: Iterable[Any], owner: Any, kind: type[BayesNARWarning]) -> None:
    """Warn of nodes whose names differ only as one name does when it is typed twice."""
    names = pd.Index([each for each in nodes if isinstance(each, str)], dtype=object)
    folded = names.map(lambda name: unicodedata.normalize("NFKC", name).casefold().rstrip("."))
    alike = names[folded.duplicated(keep=False)]
    if len(alike):
        warn(
            kind(
                f"{owner} has the nodes {listing(sorted(alike, key=str.casefold))}, which differ "
                "only in letter case, width or a full stop. If they are the same, spell them alike."
            )
        )


def combinations(
    columns: Sequence[pd.Series], write: Callable[[Any], str]
) -> tuple[IntArray, list[list[str]]]:
    """Number the distinct rows of several columns, with -1 where a cell is missing.

    Also return, for each column, the text of its cell in each distinct row.
    """
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    blank = np.zeros(len(columns[0]), dtype=bool)
    texts: list[Any] = []
    for each in columns:
        column_codes, distinct = factorize(each)
        blank |= column_codes < 0
        written = np.array([write(cell) for cell in distinct] or [""], dtype=object)
        codes, pairs = pd.factorize(codes * len(written) + np.maximum(column_codes, 0))
        before, last = np.divmod(pairs, len(written))
        texts = [*(earlier[before] for earlier in texts), written[last]]
    return np.where(blank, -1, codes), [each.tolist() for each in texts]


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
