"""Open a saved result, of this format version or an earlier one."""

from typing import Any

from bayesnar.bayes.posterior import Posterior
from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.diagnostics.compare.result import Comparison
from bayesnar.diagnostics.intervals.coverage_result import Calibration
from bayesnar.diagnostics.intervals.placebo_result import Placebo
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.exceptions import InputError
from bayesnar.frequentist.bootstrap.result import Bootstrap
from bayesnar.frequentist.bootstrap.state import BootstrapState
from bayesnar.frequentist.fit import Fit
from bayesnar.frequentist.fit_state import FitState
from bayesnar.io.storage import netcdf
from bayesnar.io.storage.migrations import migrated
from bayesnar.model import NAR
from bayesnar.results.estimates import Derived
from bayesnar.results.estimates_state import DerivedState
from bayesnar.results.rolling import Rolling, RollingState
from bayesnar.results.saving import restored
from bayesnar.support.aliases import FilePath
from bayesnar.support.faces import face_of


def load(path: FilePath) -> Any:
    """Open a file that a result's ``save`` wrote, in this release or an earlier one.

    No code from the file is run. So if the model has a `Term`, a `Noise` or a `Family` of your own,
    define its class first. A class that no longer computes what it did is refused.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    object
        What was saved: a `Fit`, `Bootstrap`, `Posterior`, `Derived`, `Rolling`, `Comparison`,
        `Agreement` or `Calibration`, with all its methods.

    Examples
    --------
    >>> import bayesnar as bn
    >>> network = bn.Network.banded(4, 1)
    >>> y = bn.Process(network, a=0.4, b=0.3).simulate(200, seed=1)
    >>> fit = bn.NAR(y, network).fit()
    >>> fit.save("fit.nc")
    >>> bn.load("fit.nc").params.identical(fit.params)
    True
    """
    version, kind, record = netcdf.read(path)
    try:
        return _rebuild(kind, migrated(kind, record, version))
    except InputError as error:
        raise InputError(f"Cannot load {path}. ", error) from None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"{path} does not hold a valid saved {kind!r}: {error!r}.") from error


def _rebuild(kind: str, record: netcdf.Record) -> Any:
    match kind:
        case "fit":
            fit = restored(FitState, record)
            return Fit(fit, face_of(NAR, fit.spec))
        case "posterior":
            posterior = restored(PosteriorState, record)
            return Posterior(posterior, face_of(NAR, posterior.spec))
        case "bootstrap":
            bootstrap = restored(BootstrapState, record)
            model = face_of(NAR, bootstrap.spec)
            return Bootstrap(bootstrap, model, Fit(bootstrap.fit, model))
        case "derived":
            return Derived(restored(DerivedState, record))
        case "rolling":
            return Rolling(restored(RollingState, record))
        case "comparison":
            rows = record["results"]
            return Comparison(
                _results={name: _rebuild(saved_as, saved) for name, _, saved_as, saved in rows},
                prob=record["prob"],
                _kinds={name: interval for name, interval, _, _ in rows},
                _truth=record["truth"],
            )
    checks = {"agreement": Agreement, "calibration": Calibration, "placebo": Placebo}
    return restored(checks[kind], record)
