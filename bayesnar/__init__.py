"""Network autoregression with asymptotic, bootstrap and Bayesian intervals, compared."""
from bayesnar import datasets
from bayesnar.data.errors import SAR, Factor, Known
from bayesnar.data.network import Network
from bayesnar.exceptions import *
from bayesnar.model import NAR
from bayesnar.results.process import Process
