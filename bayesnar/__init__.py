"""Network autoregression with asymptotic, bootstrap and Bayesian intervals, compared."""

from bayesnar import datasets, io, priors
from bayesnar.bayes.posterior import Posterior
from bayesnar.data.errors import SAR, Factor, Known
from bayesnar.data.network import Network
from bayesnar.diagnostics.agreement import agreement
from bayesnar.diagnostics.agreement_result import Agreement
from bayesnar.diagnostics.autocorrelation import autocorrelation
from bayesnar.diagnostics.backtest import backtest
from bayesnar.diagnostics.calibrate import calibrate
from bayesnar.diagnostics.calibration import Calibration
from bayesnar.diagnostics.compare import compare
from bayesnar.diagnostics.comparison import Comparison
from bayesnar.diagnostics.leave_future_out import select_model
from bayesnar.diagnostics.selection import select_factors, select_network, select_order
from bayesnar.exceptions import (
    BayesNARWarning,
    BlockWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    FileWarning,
    GroupingWarning,
    InputError,
    IsolateWarning,
    MissingExtraError,
    NetworkWarning,
    ReplicateWarning,
    RidgeBiasWarning,
    SmallSampleWarning,
    StabilityWarning,
)
from bayesnar.frequentist.bootstrap import Bootstrap
from bayesnar.frequentist.fit import Fit
from bayesnar.loading import load
from bayesnar.model import NAR
from bayesnar.results.process import Process

__version__ = "0.1.0"

__all__ = [
    "NAR",
    "SAR",
    "Agreement",
    "BayesNARWarning",
    "BlockWarning",
    "Bootstrap",
    "BoundaryWarning",
    "Calibration",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Factor",
    "FileWarning",
    "Fit",
    "GroupingWarning",
    "InputError",
    "IsolateWarning",
    "Known",
    "MissingExtraError",
    "Network",
    "NetworkWarning",
    "Posterior",
    "Process",
    "ReplicateWarning",
    "RidgeBiasWarning",
    "SmallSampleWarning",
    "StabilityWarning",
    "agreement",
    "autocorrelation",
    "backtest",
    "calibrate",
    "compare",
    "datasets",
    "io",
    "load",
    "priors",
    "select_factors",
    "select_model",
    "select_network",
    "select_order",
]
