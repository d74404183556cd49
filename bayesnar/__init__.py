"""Network autoregression with asymptotic, bootstrap and Bayesian intervals, compared."""

from bayesnar import datasets, io, priors
from bayesnar.bayes.posterior import Posterior
from bayesnar.core.dynamics.regressors import Given, Past
from bayesnar.data.network.network import Network
from bayesnar.diagnostics.backtest.run import backtest
from bayesnar.diagnostics.compare.result import Comparison
from bayesnar.diagnostics.compare.run import compare
from bayesnar.diagnostics.intervals.coverage import calibrate
from bayesnar.diagnostics.intervals.coverage_result import Calibration
from bayesnar.diagnostics.intervals.placebo import placebo
from bayesnar.diagnostics.intervals.split_half import agreement
from bayesnar.diagnostics.intervals.split_half_result import Agreement
from bayesnar.diagnostics.search.auto import auto
from bayesnar.diagnostics.selection.autocorrelation import autocorrelation
from bayesnar.diagnostics.selection.criteria import select_factors, select_network, select_order
from bayesnar.diagnostics.selection.leave_future_out import select_model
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
from bayesnar.families.base import Family
from bayesnar.frequentist.bootstrap.result import Bootstrap
from bayesnar.frequentist.fit import Fit
from bayesnar.loading import load
from bayesnar.model import NAR
from bayesnar.noise.base import Noise
from bayesnar.noise.covariance.factor import Factor
from bayesnar.noise.covariance.sar import SAR
from bayesnar.noise.covariance.unstructured import Known
from bayesnar.noise.errors import Errors
from bayesnar.parts.base import Parameter
from bayesnar.results.process import Process
from bayesnar.terms.base import Term
from bayesnar.terms.calendar import Seasonal, Trend
from bayesnar.terms.common import Common
from bayesnar.terms.edges import Edges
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
    "Edges",
    "Errors",
    "Factor",
    "Fading",
    "Family",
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
    "placebo",
    "priors",
    "select_factors",
    "select_model",
    "select_network",
    "select_order",
    "summary_table",
]
