"""Propose the lengths of seasons: from the dates, and from cycles in a simple model's errors."""

import numpy as np

from bayesnar.data.timeline import Timeline
from bayesnar.support.arrays import FloatArray

_YEAR = 365.25
_USUAL = np.array([4, 5, 6, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, _YEAR])
_MOST = 3
_LEAST_CYCLES = 0.75
"""Of a day, week or year in the first fit. Its length is known, so a few waves can be fitted."""
_HARMONICS = 6
_PEAK = 3.0
"""The standard deviations by which a peak of the log periodogram must stand out."""
_NEIGHBOURS = 21
"""The Fourier frequencies whose median it must stand out from."""
_NORMAL_QUARTILE = 0.6745


def propose(timeline: Timeline, errors: FloatArray) -> list[float]:
    """Return a few periods, longest first, from a simple model's standardised errors."""
    found = [each for each in timeline.cycles().values() if each <= len(errors) / _LEAST_CYCLES]
    for period in from_spectrum(errors) + from_autocorrelation(errors):
        # A season that is no plain wave has peaks at the multiples of its frequency too.
        cycles = len(errors) / period
        harmonics = len(errors) / np.array(found)[:, None] * np.arange(1, _HARMONICS + 1)
        if not np.any(np.abs(cycles - harmonics) < 1):
            found.append(period)
    return sorted(found[:_MOST], reverse=True)


def from_spectrum(errors: FloatArray) -> list[float]:
    """Return the periods at which the nodes' mean periodogram stands out, clearest first."""
    from scipy.ndimage import maximum_filter1d

    oversampling = 8
    count = len(errors)
    power = np.square(
        np.abs(np.fft.rfft(errors - errors.mean(axis=0), oversampling * count, axis=0))
    )
    logs = np.log(power.mean(axis=1)[2 * oversampling :] + 1e-12 * power.max())
    excess = logs - _running_median(logs, oversampling * _NEIGHBOURS)
    peaks = np.flatnonzero(logs == maximum_filter1d(logs, 2 * oversampling + 1))
    # Only the upper side is of interest, and a periodogram's logarithm has a long lower tail.
    peaks = peaks[
        (excess[peaks] > _PEAK * np.quantile(excess, 0.75) / _NORMAL_QUARTILE) & (peaks > 0)
    ]
    peaks = peaks[np.argsort(-excess[peaks])[: _MOST + 1]]
    return [_rounded(oversampling * count / (peak + 2 * oversampling), count) for peak in peaks]


def _running_median(values: FloatArray, width: int) -> FloatArray:
    """Filter the values as a column: on a vector, SciPy 1.15.0 to 1.15.2 corrupt memory."""
    from scipy.ndimage import median_filter

    return np.asarray(median_filter(values[:, None], (width, 1), mode="mirror")[:, 0])


def from_autocorrelation(errors: FloatArray) -> list[float]:
    """Return the lag beyond 3 at which the errors resemble themselves most, if it stands out."""
    count = len(errors)
    power = np.square(np.abs(np.fft.rfft(errors - errors.mean(axis=0), 2 * count, axis=0)))
    products = np.fft.irfft(power.mean(axis=1))[4 : count // 2 + 1]
    if products.size < 4 or products.max() < 5 * np.median(np.abs(products)):
        return []
    return [int(products.argmax()) + 4]


def _rounded(period: float, count: int) -> float:
    """Return a usual or a whole period, if `count` periods could hardly tell it from this one."""
    for plain, cycles in ((_USUAL[np.abs(_USUAL - period).argmin()], 0.3), (round(period), 0.15)):
        if abs(count / plain - count / period) < cycles:
            return _plain(plain)
    return _plain(round(period, 2))


def _plain(period: float) -> float:
    return int(period) if period % 1 == 0 else float(period)
