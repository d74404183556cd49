"""Codes such as -999 that stand for a missing value: those that are named, and likely others."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.data import labels
from bayesnar.exceptions import DataWarning, InputError, Option, warn
from bayesnar.support.arrays import BoolArray, FloatArray

_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_REPEATED = [digit * (10.0**digits - 1) / 9 for digit in (6, 7, 8) for digits in (3, 4, 5, 6)]
_FILL_VALUES = [32767, 32768, 65535, 2**31 - 1, 2**31, 1e20, 1e30, 1e36, 9.96921e36, 3.4028235e38]
_EITHER_SIGN = np.array([*_NINES, *_REPEATED, *_FILL_VALUES, 997, 998, 9997, 9998])
_USUAL = np.r_[_EITHER_SIGN, -_EITHER_SIGN, -1, -9, -9.99, -999.25, -77, -88, -200]


def _is_among(values: FloatArray, codes: Any) -> BoolArray:
    """Mark the values that equal a code, also after a time in single precision."""
    found = np.zeros(values.shape, dtype=bool)
    for code in codes:
        found |= (values == code) | (values == np.float32(np.clip(code, -3e38, 3e38)))
    return found


@dataclass(frozen=True)
class Codes:
    """The numbers and the words that a user declares to be gaps.

    `vigilant` says to warn of other values that look like codes. The fields are saved by name.
    """

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    vigilant: bool = True

    @classmethod
    def read(cls, missing: Any) -> "Codes":
        """Read one code or a list. An empty list says that there are none, so none is sought."""
        if missing is None or isinstance(missing, cls):
            return missing or cls()
        numbers = list[float]()
        words = list[str]()
        for code in missing if pd.api.types.is_list_like(missing) else [missing]:
            if isinstance(code, bool) or not isinstance(code, str | int | float | np.number):
                raise InputError(
                    Option("missing"), f" takes numbers or words; got {labels.show(code)}."
                )
            try:
                numbers.append(float(str(code).replace("−", "-")))
            except ValueError:
                words += filter(None, [str(code).strip()])
        return cls(tuple(numbers), tuple(words), vigilant=bool(numbers or words))

    def blank(self, values: FloatArray) -> FloatArray:
        """Make the declared numbers NaN, in place."""
        if self.numbers:
            values[_is_among(values, self.numbers)] = np.nan
        return values

    def warn_of_suspects(self, values: FloatArray, name: str) -> None:
        """Warn if a usual code lies far from the other values of its column."""
        if not self.vigilant or not values.size:
            return
        ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
        with np.errstate(over="ignore"):
            suspect = np.isin(ends.astype(np.float32), _USUAL.astype(np.float32)).any(axis=0)
        found = {code for column in values.T[suspect] for code in _outlying_codes(column)}
        if found:
            codes = sorted(float(f"{code:.7g}" if code % 1 else code) for code in found)
            shown = [
                int(code) if code.is_integer() and abs(code) < 1e15 else code for code in codes
            ]
            count = int(np.isin(values, list(found)).sum())
            warn(
                DataWarning(
                    f"{name[0].upper()}{name[1:]} holds {labels.listing(shown)} in {count:,} "
                    f"{'place' if count == 1 else 'places'}, far from its other values. If that is "
                    "a code for a missing value, pass ",
                    Option("missing", shown[0] if len(shown) == 1 else shown),
                    "; if it is real, ",
                    Option("missing", []),
                    ".",
                )
            )


def _outlying_codes(column: FloatArray) -> list[float]:
    seen = column[~np.isnan(column)]
    with np.errstate(over="ignore"):
        usual = np.isin(seen.astype(np.float32), _USUAL.astype(np.float32))
    others = seen[~usual]
    if len(others) < 3 or np.ptp(others) == 0:
        return [float(code) for code in np.unique(seen[usual]) if code <= -99]
    low = others.min()
    high = others.max()

    def stands_out(code: float) -> bool:
        if code < 0 <= low and (code < -1 or np.median(others) >= 5):
            return True  # Amounts and counts cannot be negative.
        # A peak can be a code by chance, but hardly twice.
        margin = (high - low) * (0.5 if code < 0 or np.sum(seen == code) > 1 else 3)
        return bool(code < low - margin or code > high + margin)

    return [float(code) for code in np.unique(seen[usual]) if stands_out(code)]
