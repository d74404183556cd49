"""Network autoregression with asymptotic, bootstrap and Bayesian intervals, compared."""

from bayesnar import datasets, io, priors
from bayesnar.bayes.posterior import Posterior
from bayesnar.core.regressors import Given, Past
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
from bayesnar.diagnostics.search.auto import auto
from bayesnar.diagnostics.selection import select_factors, select_network, select_order
from bayesnar.diagnostics.summary_table import SummaryTable, summary_table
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
from bayesnar.noise.base import Noise
from bayesnar.noise.errors import Errors
from bayesnar.noise.factor import Factor
from bayesnar.noise.spatial import SAR
from bayesnar.noise.unstructured import Known
from bayesnar.parts.base import Parameter
from bayesnar.results.process import Process
from bayesnar.terms.base import Term
from bayesnar.terms.calendar import Seasonal, Trend
from bayesnar.terms.common import Common
from bayesnar.terms.fading import Fading
from bayesnar.terms.lags import Lags
from bayesnar.terms.neighbours import Neighbours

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
    "Common",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Errors",
    "Factor",
    "Fading",
    "FileWarning",
    "Fit",
    "Given",
    "GroupingWarning",
    "InputError",
    "IsolateWarning",
    "Known",
    "Lags",
    "MissingExtraError",
    "Neighbours",
    "Network",
    "NetworkWarning",
    "Noise",
    "Parameter",
    "Past",
    "Posterior",
    "Process",
    "ReplicateWarning",
    "RidgeBiasWarning",
    "Seasonal",
    "SmallSampleWarning",
    "StabilityWarning",
    "SummaryTable",
    "Term",
    "Trend",
    "agreement",
    "auto",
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
    "summary_table",
]
