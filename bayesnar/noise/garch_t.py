"""The structure of `Errors`: a covariance between nodes, under volatility and tails."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesnar.core.dynamics.missing import Gaps
from bayesnar.core.regression.weighting import Weighting
from bayesnar.exceptions import BayesNARWarning, BoundaryWarning, InputError
from bayesnar.noise import protocols
from bayesnar.noise.base import Noise
from bayesnar.noise.bijectors import Forward
from bayesnar.noise.covariance.learned import Learned
from bayesnar.noise.error_model import Extras, PastResiduals
from bayesnar.noise.errors import BETWEEN, Errors, over_time
from bayesnar.noise.garch_estimation import LIMITS, NU, Margins
from bayesnar.noise.garch_recursion import (
    NAMES,
    NODE_SHARE,
    WEIGHT,
    Volatility,
    excesses,
    from_parts,
)
from bayesnar.noise.protocols import HasGradient, Standardisation
from bayesnar.noise.random_variable import PriorsByName, RandomVariable, Values
from bayesnar.noise.structure import Structure
from bayesnar.noise.tails import Tails, read_tails
from bayesnar.parts.distributions import LogNormal, Uniform, by_entry
from bayesnar.support.arrays import FloatArray, Matrix

_NORMAL = Tails()


def _with_settings(errors: Errors, between: Any) -> Errors:
    """Return the errors with the network and the fixed values as `between` holds them."""
    between = between.target if isinstance(between, Learned) else between
    if errors.noise is not None:
        return replace(errors, noise=between) if isinstance(between, Noise) else errors
    settings = {} if isinstance(between, str) else vars(between)
    return replace(
        errors,
        spatial=settings.get("phi") or errors.spatial,
        node_variances=settings.get("node_variances", errors.node_variances),
        fixed={
            **errors.fixed,
            **{name: settings[name] for name in BETWEEN if name in errors.fixed},
        },
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class LayeredErrors(HasGradient):
    """Each error is its conditional standard deviation times an innovation of the `inner` Σ."""

    inner: Structure

    @classmethod
    def over(cls, errors: Errors, inner: Structure) -> Self:
        """Return the structure of `errors`, given that of its covariance between nodes."""
        declared = [*inner.parameters.values(), *over_time(errors)]
        clashes = inner.parameters.keys() & {*NAMES, NU}
        if clashes:
            raise InputError(
                f"The volatility and the tails use the name {min(clashes)!r}. Give the parameter "
                f"of {inner.name} another."
            )
        tails = read_tails(errors.tails).at(dict(errors.fixed))
        noise = _with_settings(errors, inner.noise)
        return cls.declaring(noise, inner.data, declared, inner=inner, tails=tails)

    @property
    def settings(self) -> list[Any]:
        # A checkpoint of an earlier release knows neither `noise` nor `learned`.
        settings = super().settings
        return settings if any(settings[-2:]) else settings[:-2]

    @property
    def noisy_weights(self) -> bool:  # type: ignore[override]
        return self.inner.noisy_weights

    def choice(self) -> Errors:
        return _with_settings(self.noise, self.inner.choice())

    def opened(self) -> Errors:
        if self.noise.noise is not None:
            return replace(_with_settings(self.noise, self.inner.opened()), fixed={})
        return replace(self.choice(), fixed={})

    @property
    def name(self) -> str:
        kind = self.noise.volatility
        volatility = {False: "", True: ", volatility"}.get(kind, f", {kind} volatility")
        return self.inner.name + volatility + (self.tails.suffix if NU in self.values else "")

    @property
    def _outer(self) -> Values:
        """The values of the volatility and the tails."""
        return {name: each for name, each in self.values.items() if name not in self.inner.values}

    @property
    def _outer_free(self) -> list[str]:
        return [name for name in self._outer if name in self.free]

    @property
    def _fixed_node_share(self) -> float:
        """The node's share of the volatility, where that is no parameter."""
        return 1.0 if self.noise.volatility == "node" else 0.0

    def _around(self, inner: Structure, outer: Values) -> Self:
        values = inner.values | outer
        tails = self.tails.at(outer)
        return replace(self, inner=inner, values=values, tails=tails, settled=inner.settled)

    def at(self, **values: Any) -> Self:
        outer = {name: values.get(name, old) for name, old in self._outer.items()}
        return replace(self._around(self.inner.at(**values), outer), tails=self.tails.at(values))

    def fixed(self) -> Self:
        return replace(self, inner=self.inner.fixed(), free=frozenset())

    def for_sampling(self) -> Self:
        return replace(super().for_sampling(), inner=self.inner.for_sampling())

    def with_tails(self, tails: Tails) -> Self:
        return self if NU in self.values else replace(self, tails=tails)

    def record(self) -> Values:
        return self.inner.record() | {"values": self.values}

    def restored(self, record: Values) -> Self:
        return self._around(self.inner.restored(record), self._outer).at(**record["values"])

    # Estimation.

    def _margins(self, residuals: FloatArray, gaps: Gaps, usual: FloatArray) -> Margins:
        return Margins(np.square(residuals) / usual, gaps, self._fixed_node_share)

    def _first_variances(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        """Return the usual variances, as the residuals show them before the volatility is known."""
        if self.noise.node_variances and "sigma" in self.free:
            return np.asarray(np.square(residuals).sum(axis=0) / gaps.observed.sum(axis=0))
        return self.inner.estimate(residuals, gaps).marginal_variances

    def estimate(self, residuals: FloatArray, gaps: Gaps) -> Self:
        if not (self.free and self._outer):
            return self._around(self.inner.estimate(residuals, gaps), self._outer)
        margins = self._margins(residuals, gaps, self._first_variances(residuals, gaps))
        outer, converged = margins.maximise(self._outer, self._outer_free)
        innovations = residuals / np.sqrt(margins.factors(outer, margins.ratios))
        found = self._around(self.inner.estimate(innovations, gaps), outer)
        return replace(found, settled=found.settled and converged)

    def with_scatter(self, scatter: FloatArray) -> Self:
        return self._around(self.inner.with_scatter(scatter), self._outer)

    def influence(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if not (self.free and self._outer):
            return self.inner.influence(residuals, gaps)
        scales = [name for name in self.inner.scales if name in self.free]
        margins = self._margins(residuals, gaps, self._first_variances(residuals, gaps))
        outer, through = margins.influence(self._outer, self._outer_free, targeted=bool(scales))
        innovations = residuals / np.sqrt(margins.factors(self._outer, margins.ratios))
        result = self.inner.influence(innovations, gaps)
        for name in result.keys() & scales:
            if list(self.parameters[name].dims) == ["node"]:
                moved = through * self.values[name]
            else:
                moved = np.multiply.outer(through.mean(axis=1), self.values[name])
            result[name] = result[name] + moved / 2
        return result | outer

    def standard_errors(self, residuals: FloatArray, gaps: Gaps) -> Values:
        if not self._outer:
            return self.inner.standard_errors(residuals, gaps)
        influence = self.influence(residuals, gaps)
        return {name: np.linalg.norm(each, axis=0) for name, each in influence.items()}

    def caveats(self, periods: int) -> list[BayesNARWarning]:
        result = self.inner.caveats(periods)
        weight = self.values.get(WEIGHT, 0.5)
        if WEIGHT in self.free and not 2 * LIMITS[WEIGHT][0] < weight < LIMITS[WEIGHT][1]:
            meaning = (
                "The variances do not seem to change, so leave volatility out."
                if weight < 0.5
                else "The variances wander without a usual level, so sigma means little."
            )
            result.append(BoundaryWarning(f"volatility = {weight:.3f} is at its bound. {meaning}"))
        return result

    @property
    def count(self) -> int:
        return self.inner.count + len(self._outer_free)

    # The covariance between nodes.

    def precision(self) -> Matrix:
        return self.inner.precision()

    def log_determinant(self) -> float:
        return self.inner.log_determinant()

    def weighting(self, gaps: Gaps) -> Weighting:
        return self.inner.weighting(gaps)

    def times_covariance(self, rows: FloatArray) -> FloatArray:
        return self.inner.times_covariance(rows)

    def draw_normal(self, rng: np.random.Generator, count: int) -> FloatArray:
        return self.inner.draw_normal(rng, count)

    @property
    def common_variance(self) -> float | None:
        return None if self.has_volatility else self.inner.common_variance

    # Changes over time.

    @property
    def has_volatility(self) -> bool:
        return WEIGHT in self.values

    @cached_property
    def steady(self) -> Structure:
        return self.inner.with_tails(self.tails)

    def _volatility(self, values: Values) -> Volatility:
        return Volatility.at(values, self._fixed_node_share)

    def _means(self, residuals: FloatArray, gaps: Gaps) -> FloatArray:
        ratios = np.square(residuals) / self.marginal_variances
        return self._volatility(self.values).means(excesses(ratios, gaps))

    def conditional_sd(self, residuals: FloatArray, gaps: Gaps) -> FloatArray | None:
        if not self.has_volatility:
            return None
        factors = self._volatility(self.values).factors(self._means(residuals, gaps)[:-1])
        return np.asarray(np.sqrt(factors))

    def modulated(
        self, innovations: FloatArray, gaps: Gaps | None = None, past: PastResiduals | None = None
    ) -> FloatArray:
        if not self.has_volatility:
            return innovations
        means = 0.0 if past is None else self._means(*past)[-1]
        return self._volatility(self.values).run(innovations, self.marginal_variances, gaps, means)

    def log_likelihoods(
        self, residuals: FloatArray, gaps: Gaps, tails: Tails = _NORMAL
    ) -> FloatArray:
        tails = self.with_tails(tails).tails
        sd = self.conditional_sd(residuals, gaps)
        if sd is None:
            return self.inner.log_likelihoods(residuals, gaps, tails)
        jacobian = (np.log(sd) * gaps.mask).sum(axis=1)
        return np.asarray(self.inner.log_likelihoods(residuals / sd, gaps, tails) - jacobian)

    # A posterior's view.

    @property
    def sampled(self) -> list[RandomVariable]:
        outer = [self.parameters[name] for name in self._outer_free]
        return [*self.inner.sampled, *outer, *(() if NU in self.values else self.tails.parameters)]

    def weak_priors(self, scales: FloatArray) -> PriorsByName:
        priors = super().weak_priors(scales) | self.inner.weak_priors(scales)
        if self.has_volatility and self.noise.node_variances and "sigma" in self.free:
            # Lasting volatility says little of the σs' common level, and N priors that are flat in
            # σ would push it far up. These leave its logarithm a deviation of 0.2 or more.
            centre = scales if self.values["sigma"] is None else self.values["sigma"]
            priors["sigma"] = LogNormal(by_entry(np.log(centre)), max(self.size**0.5 / 5, 1.0))
        return priors

    def summarise(self, draws: Values) -> tuple[Self, Values, Extras]:
        means = {name: draws[name].mean() for name in self._outer_free}
        inner, draws, extras = self.steady.summarise(draws)
        return self._around(inner.with_tails(_NORMAL), self._outer | means), draws, extras

    def symbolic_conditional_sd(self, errors: Any, gaps: Gaps, values: Values, math: Any) -> Any:
        if not self.has_volatility:
            return None
        usual = math.diagonal(math.as_tensor(self.noise.covariance_matrix(values, self.data, math)))
        return math.sqrt(
            self._volatility(values).symbolic(errors**2 * gaps.mask / usual, gaps, math)
        )

    @property
    def has_gradient(self) -> bool:
        return protocols.has_gradient(self.inner)

    def gradients(
        self, precision: FloatArray, by_precision: FloatArray, periods: int
    ) -> tuple[float, Values]:
        return protocols.offering(self.inner, HasGradient).gradients(
            precision, by_precision, periods
        )

    def untangled(self, values: Values, priors: PriorsByName) -> Forward:
        if priors.get(WEIGHT) == priors.get(NODE_SHARE) == Uniform(0, 1):
            return from_parts(values)
        return super().untangled(values, priors)

    def standardising(
        self, residuals: FloatArray, gaps: Gaps, precision: FloatArray
    ) -> Standardisation:
        if not self.has_volatility:
            return super().standardising(residuals, gaps, precision)
        from bayesnar.noise import garch_loops as loops

        covariance = self.inner.covariance()
        over_usual = residuals * (1 / covariance.diagonal())
        ratios = residuals * over_usual
        factors, through = self._volatility(self.values).with_gradient(ratios, gaps)
        inverse_sd = loops.inverse_roots(factors)
        standard = residuals * inverse_sd

        def back(by_standard: FloatArray) -> tuple[FloatArray, Any, Values]:
            by_ratios, by_parameters = through(
                loops.by_factors(by_standard, standard, inverse_sd, gaps.mask)
            )
            by_usual = -np.einsum("tn,tn->n", by_ratios, ratios) / covariance.diagonal()
            by_residuals = by_standard * inverse_sd + 2 * by_ratios * over_usual
            return by_residuals, -(covariance * by_usual) @ covariance, by_parameters

        return standard, loops.sums_of_logs(inverse_sd, gaps.mask), back
