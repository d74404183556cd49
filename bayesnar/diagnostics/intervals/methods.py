"""The kinds of interval that a calibration and a check of agreement try, by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesnar.bayes.posterior_state import PosteriorState
from bayesnar.bayes.problem import Options
from bayesnar.bayes.run_sampler import QUICKEST, draw_posterior
from bayesnar.data import arguments
from bayesnar.exceptions import InputError, silenced
from bayesnar.frequentist.bootstrap.run import run_bootstrap
from bayesnar.frequentist.bootstrap.state import BootstrapState, fit_behind
from bayesnar.frequentist.covariance.clusters import Clusters, is_short_and_wide
from bayesnar.frequentist.covariance.options import CovarianceRequest
from bayesnar.frequentist.covariance.time_blocks import USUAL_BLOCKS, BlockCount, asked_for
from bayesnar.frequentist.fit_state import FitState
from bayesnar.frequentist.run_fit import point_fit, with_covariance
from bayesnar.model import NAR
from bayesnar.noise import protocols
from bayesnar.plots.style import look_of
from bayesnar.results.estimates_state import pooled, tails
from bayesnar.results.result import Result
from bayesnar.results.result_state import ResultState
from bayesnar.spec.specification import Specification
from bayesnar.support.aliases import MethodName
from bayesnar.support.arrays import FloatArray
from bayesnar.support.faces import behind, face_of

Method = MethodName | Callable[[NAR], Result[ResultState]]
Methods = MethodName | Iterable[MethodName] | Mapping[str, Method] | None

_REPLICATES = 199
_FULL_REPLICATES = 399
_DRAWS = 600
_MOST_WORK_FOR_NUTS = 200_000
"""Periods times nodes squared, beyond which one posterior takes many seconds."""


@dataclass(frozen=True)
class Settings:
    """How the named methods fit, resample and sample.

    `blocks` is the jackknife's, and `drawn_blocks` the block bootstrap's and adjusted posterior's.
    """

    method: str = "egls"
    ridge: Any = None
    iterate: bool = False
    scheme: str = "residual"
    blocks: BlockCount = USUAL_BLOCKS
    drawn_blocks: BlockCount = "auto"
    bandwidth: int | None = None
    debias: bool = False
    clusters: Clusters | None = field(default=None, repr=False)
    sampling: Options = field(
        default_factory=lambda: Options(
            draws=_DRAWS, chains=1, priors={}, seed=0, sampler=QUICKEST, debias=None
        )
    )

    @classmethod
    def of(cls, source: Any) -> "Settings":
        """Follow a result's own estimator, ridge, scheme, blocks, priors and noise."""
        settings = cls()
        if isinstance(source, PosteriorState):
            given = source.options
            settings = cls(
                ridge=None if given.ridge == "auto" else given.ridge,
                debias=bool(given.debias),
                sampling=replace(
                    settings.sampling,
                    target_accept=given.target_accept,
                    debias=given.debias,
                    priors=given.priors,
                    ridge=given.ridge,
                    noise=given.noise,
                ),
            )
        elif (fit := fit_behind(source)) is not None:
            settings = cls(
                method=fit.method,
                ridge=fit.ridge,
                iterate=fit.iterate,
                blocks=asked_for(fit.cov.blocks) if fit.cov.blocks else USUAL_BLOCKS,
                bandwidth=fit.cov.bandwidth,
                clusters=fit.cov.clusters,
                debias=fit.debias,
                sampling=replace(
                    settings.sampling,
                    ridge=fit.ridge_as_prior(),
                    debias=fit.debias if fit.method == "ml" else fit.debias or None,
                ),
            )
        if isinstance(source, BootstrapState | PosteriorState) and source.blocks is not None:
            return replace(settings, drawn_blocks=asked_for(source.blocks))
        if isinstance(source, BootstrapState):
            return replace(settings, scheme=source.scheme)
        return settings

    def fit(self, spec: Specification) -> FitState:
        """Return the estimates, without standard errors."""
        return point_fit(spec, self.method, self.ridge, self.iterate, self.debias)


@dataclass(frozen=True, eq=False)
class Analysis:
    """Any of the methods applied to one panel. They share one fit and one posterior."""

    spec: Specification
    settings: Settings
    seed: int

    def __call__(self, method: Method) -> ResultState:
        """Apply a method, without raising its warnings."""
        with silenced():
            if not callable(method):
                return _NAMED[method][1](self)
            result = method(face_of(NAR, self.spec))
        if not isinstance(result, Result):
            raise InputError(
                "A method must return a fit, a bootstrap or a posterior; got "
                f"{type(result).__name__}."
            )
        return behind(result)

    @cached_property
    def fit(self) -> FitState:
        """The estimates, without standard errors."""
        return self.settings.fit(self.spec)

    @cached_property
    def posterior(self) -> PosteriorState:
        """The draws, which start from the fit if another method has asked for it."""
        options = replace(self.settings.sampling, seed=self.seed)
        return draw_posterior(self.spec, options, fit=self.__dict__.get("fit"))

    def blocks(self, blocks: BlockCount) -> BlockCount:
        """Return the blocks, of which a short part of the data may have room for fewer."""
        if blocks == USUAL_BLOCKS and is_short_and_wide(self.spec):
            return "auto"
        return blocks if blocks == "auto" else min(blocks, len(self.spec.design.periods))

    def asymptotic(self, kind: str, **settings: Any) -> FitState:
        """Return the fit with a covariance. Only coefficients are judged."""
        request = CovarianceRequest(kind, **settings)
        return with_covariance(self.fit, request, coefficients_only=True)

    def bootstrap(
        self, count: int, scheme: str | None = None, blocks: Any = None
    ) -> BootstrapState:
        """Return replicates of the fit."""
        scheme = scheme or self.settings.scheme
        fit = self.fit
        if (
            not (fit.edges or fit.errors.noisy_weights or fit.route.is_joint)
            and scheme != "parametric"
        ):
            # Only coefficients are judged, and estimating Σ for each replicate takes longest.
            fit = replace(fit, errors=fit.errors.fixed())
            fit.__dict__["solution"] = self.fit.solution
        return run_bootstrap(
            fit,
            count,
            scheme,
            None,
            blocks,
            seed=self.seed,
            n_jobs=1,
            progress=False,
            checkpoint=None,
        )


_NAMED: dict[str, tuple[str, Callable[[Analysis], ResultState]]] = {
    "asymptotic": ("asymptotic", lambda on: on.asymptotic("model")),
    "sandwich": ("asymptotic", lambda on: on.asymptotic("sandwich")),
    "bootstrap": ("bootstrap", lambda on: on.bootstrap(_REPLICATES)),
    "posterior": ("posterior", lambda on: on.posterior),
    "jackknife": (
        "asymptotic",
        lambda on: on.asymptotic("jackknife", blocks=on.blocks(on.settings.blocks)),
    ),
    "block_bootstrap": (
        "bootstrap",
        lambda on: on.bootstrap(_REPLICATES, "block", blocks=on.blocks(on.settings.drawn_blocks)),
    ),
    "adjusted_posterior": (
        "posterior",
        lambda on: on.posterior.adjusted(on.blocks(on.settings.drawn_blocks)),
    ),
    "robust": ("asymptotic", lambda on: on.asymptotic("robust")),
    "hac": ("asymptotic", lambda on: on.asymptotic("hac", bandwidth=on.settings.bandwidth)),
    "cluster": ("asymptotic", lambda on: on.asymptotic("cluster", clusters=on.settings.clusters)),
    "full_bootstrap": ("bootstrap", lambda on: on.bootstrap(_FULL_REPLICATES)),
}
"""Each method's kind of interval, which sets its colour, and how it is applied."""

_ON_REQUEST = "robust", "hac", "cluster", "full_bootstrap"
_TRUST_THE_ERRORS = "asymptotic", "posterior"
_TRUST_THE_LAGS = *_TRUST_THE_ERRORS, "sandwich", "robust", "bootstrap", "full_bootstrap"


def read_methods(methods: Any) -> dict[str, Method]:
    """Return each method by name: one of the named ones, or a function from a model to a result."""
    if methods is None:
        methods = [name for name in _NAMED if name not in _ON_REQUEST]
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Iterable):
        raise InputError(
            f"methods must be a list of names, or a dict from names to functions; got {methods!r}."
        )
    if not isinstance(methods, Mapping):
        methods = {arguments.choice(name, "A method in a list", _NAMED): name for name in methods}
    if not methods:
        raise InputError("methods is empty. Leave it out for the default ones.")
    read: dict[str, Any] = {
        str(name): each
        if callable(each)
        else arguments.choice(each, f"methods[{name!r}], unless it is a function,", _NAMED)
        for name, each in methods.items()
    }
    return read


def affordable(
    methods: dict[str, Method], spec: Specification
) -> tuple[dict[str, Method], str | None]:
    """Leave the posteriors out if each would take NUTS many seconds, and say so."""
    if (protocols.has_gibbs_step(spec.structure) and not spec.hidden) or spec.used.size * len(
        spec.nodes
    ) < _MOST_WORK_FOR_NUTS:
        return methods, None
    slow = [
        name
        for name, each in methods.items()
        if not callable(each) and _NAMED[each][0] == "posterior"
    ]
    return {name: each for name, each in methods.items() if name not in slow}, (
        f"{' and '.join(map(repr, slow))} were not tried: for this model, each panel would take "
        "NUTS many seconds. To try them, name them in methods=, or calibrate the posterior itself."
    )


def refuted(methods: dict[str, Method], source: ResultState, settings: Settings) -> dict[str, str]:
    """Return the methods that a fit's own display would warn against, with what they assume."""
    try:
        with silenced():
            fit = fit_behind(source) or settings.fit(source.spec)
    except InputError:  # Only a prior identifies the model.
        return {}
    assumptions: dict[str, str] = {}
    if fit.sandwich_finding:
        assumptions |= dict.fromkeys(_TRUST_THE_ERRORS, "the model of the errors")
    if fit.serial_finding:
        assumptions |= dict.fromkeys(_TRUST_THE_LAGS, "errors that are uncorrelated over time")
    named = {name: each for name, each in methods.items() if isinstance(each, str)}
    return {name: assumptions[each] for name, each in named.items() if each in assumptions}


def origins(methods: dict[str, Method]) -> dict[str, str]:
    """Return each method's kind of interval, which sets its colour."""
    return {
        name: "other" if callable(each) else look_of(_NAMED[each][0], each)
        for name, each in methods.items()
    }


def intervals_of(result: ResultState, levels: FloatArray) -> FloatArray:
    """Return a result's default intervals, of shape (level, 2, entry)."""
    if result.origin != "posterior" or result.draws is None:
        return np.array([result.checked_bounds(level) for level in levels])
    # Weibull's positions leave exactly the nominal mass outside, however few the draws.
    ends = np.array([tails(level) for level in levels])
    ordered = np.sort(pooled(result.draws).T.copy())  # NumPy then finds many quantiles far sooner.
    return np.asarray(np.quantile(ordered, ends, axis=1, method="weibull"))


def fingerprint(methods: dict[str, Method]) -> list[Any]:
    """Return what tells one set of methods from another, for a checkpoint."""

    def of(method: Method) -> Any:
        code = getattr(method, "__code__", None)
        if code is None:
            return method if isinstance(method, str) else type(method).__name__
        constants = [each for each in code.co_consts if not hasattr(each, "co_code")]
        return code.co_code, code.co_names, constants

    return [(name, of(each)) for name, each in methods.items()]
