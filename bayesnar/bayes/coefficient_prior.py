"""The coefficients' prior: Gaussian, given a few learned means and spreads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesnar.arrays import FloatArray, IntArray
from bayesnar.bayes.defaults import weak_scales
from bayesnar.bayes.distributions import Flat, HalfNormal, Hierarchical, Normal, Prior, by_entry
from bayesnar.core.layout import BLOCKS
from bayesnar.exceptions import InputError
from bayesnar.frequentist.ridge import PENALISED, read_ridge
from bayesnar.results.catalogue import Catalogue
from bayesnar.results.specification import Specification


@dataclass(frozen=True, eq=False)
class Family:
    """Coefficients that share a learned spread τ ~ HalfNormal(`scale`).

    Each is drawn around the learned mean at `centres`, or around 0 for a learned ridge.
    """

    block: str
    members: IntArray
    centres: IntArray | None
    scale: float


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """A prior over x: the centred coefficients, less any learned means, and then those means.

    Outside the families, the entries of x have independent normal priors with `mean` and
    `precision` (0 if flat), except that an intercept's applies on the data's own scale if
    `raw_intercept`. Within a family they are N(0, τ²).
    """

    spec: Specification
    mean: FloatArray
    precision: FloatArray
    families: tuple[Family, ...]
    raw_intercept: bool
    informative: FloatArray
    by_block: dict[str, Prior | str]

    @classmethod
    def build(cls, spec: Specification, chosen: dict[str, Prior], ridge: Any) -> "CoefficientPrior":
        """Combine the weak priors, the user's, and a ridge."""
        layout, scales = spec.layout, weak_scales(spec)
        learned = isinstance(ridge, str) and ridge == "auto"
        weights = read_ridge(1.0 if learned else ridge, spec, "auto")
        mean, precision = np.zeros(layout.size), scales**-2.0
        informative, families = np.zeros(layout.size), []
        hyper: list[Normal] = []
        by_block: dict[str, Prior | str] = {}
        for block in BLOCKS:
            members, prior = layout.members(block), chosen.get(block)
            if not members.size:
                continue
            if weights.get(block):
                if not isinstance(prior, Flat | None):
                    raise InputError(
                        f"{block} has both a ridge and the prior {prior!r}, and a ridge is a "
                        "prior. Drop one, or give ridge as a dict over the others of "
                        f"{', '.join(PENALISED)}."
                    )
                prior = None
                if not learned:
                    prior = Normal(0.0, (len(spec.design.periods) * weights[block]) ** -0.5)
                else:
                    families.append(Family(block, members, None, float(scales[members].max())))
                    by_block[block] = f"Normal(0, sd), sd ~ {HalfNormal(families[-1].scale)!r}"
            if isinstance(prior, Hierarchical):
                prior = _add_families(spec, block, prior, scales, families, hyper)
            elif isinstance(prior, Flat):
                precision[members] = 0.0
            elif isinstance(prior, Normal):
                mean[members], precision[members] = prior.mu, prior.sigma**-2
                informative[members] = precision[members] * (block != "intercept")
            by_block.setdefault(block, prior or Normal(0.0, by_entry(scales[members])))
        for family in families:
            precision[family.members], informative[family.members] = 0.0, (family.scale / 2) ** -2
        mean = np.append(mean, [each.mu for each in hyper])
        precision = np.append(precision, [each.sigma**-2 for each in hyper])
        raw = isinstance(chosen.get("intercept"), Normal)
        return cls(spec, mean, precision, tuple(families), raw, informative, by_block)

    @property
    def size(self) -> int:
        """The length of x."""
        return self.mean.size

    @cached_property
    def spreader(self) -> FloatArray:
        """M, such that the centred coefficients are x[:free] + M x[free:]."""
        free = self.spec.layout.size
        matrix = np.zeros((free, self.size - free))
        for family in self.families:
            if family.centres is not None:
                matrix[family.members, family.centres] = 1.0
        return matrix

    def coefficients(self, x: FloatArray) -> FloatArray:
        """Return the centred coefficients, from x of shape (..., size)."""
        free = len(self.spreader)
        return x if free == self.size else x[..., :free] + x[..., free:] @ self.spreader.T

    def lift(self, values: FloatArray) -> FloatArray:
        """Return J'v for a vector, or J'HJ for a matrix, where the coefficients are J x."""
        if not self.spreader.size:
            return values
        tall = np.concatenate([values, self.spreader.T @ values])
        return tall if values.ndim == 1 else np.hstack([tall, tall @ self.spreader])

    @cached_property
    def quadratic(self) -> tuple[FloatArray, FloatArray]:
        """(Q, h), such that the log-density outside the families is h'x − x'Qx/2."""
        precision = self.precision.copy()
        matrix, vector = np.zeros((self.size, self.size)), np.zeros(self.size)
        if self.raw_intercept:
            rows = self.spec.layout.members("intercept")
            uncentring, offset = self.spec.design.uncentring
            raw = uncentring[rows].toarray()
            matrix = self.lift(raw.T * precision[rows] @ raw)
            vector = self.lift(raw.T @ (precision[rows] * (self.mean[rows] - offset[rows])))
            precision[rows] = 0.0
        return matrix + np.diag(precision), vector + precision * self.mean

    def updated(self, gram: FloatArray, target: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `quadratic` with the data's normal equations added."""
        matrix, vector = self.quadratic
        return self.lift(gram) + matrix, self.lift(target) + vector

    def family_precision(self, spreads: FloatArray) -> FloatArray:
        """Return 1/τ² at the families' members, and 0 elsewhere."""
        result = np.zeros(self.size)
        for family, spread in zip(self.families, spreads, strict=True):
            result[family.members] = spread**-2
        return result

    def draw(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return (x, τ) from the prior."""
        spreads = np.abs(rng.normal(0.0, [family.scale for family in self.families]))
        precision = self.precision + self.family_precision(spreads)
        deviations = Normal(0.0, by_entry(precision**-0.5)) if precision.all() else Flat()
        x = self.mean + deviations._draw(rng, None)
        if self.raw_intercept:
            rows = self.spec.layout.members("intercept")
            x[rows] = self.spec.design.centre(self.coefficients(x))[rows]
        return np.asarray(x), spreads

    def hyperparameters(
        self, x: FloatArray, spreads: FloatArray
    ) -> tuple[Catalogue, dict[str, FloatArray]]:
        """Label the learned means, spreads and ridge weights, over any leading axes."""
        spec, values = self.spec, {}
        variables: dict[str, tuple[str, ...]] = {}
        coords: dict[str, pd.Index] = dict(spec.catalogue.coords)
        for block in PENALISED:
            own = [number for number, family in enumerate(self.families) if family.block == block]
            if own and self.families[own[0]].centres is None:
                variables[f"ridge_{block}"] = ()
                variance = spreads[..., own[0]] ** 2
                values[f"ridge_{block}"] = 1 / (len(spec.design.periods) * variance)
            elif own:
                dims = spec.catalogue.variables[block][1:]
                count = len(own) * _centre_count(spec, block)
                centres = self.first_centre(block) + np.arange(count).reshape(len(own), -1)
                grouped = spec.groups is not None and spec.pooling[block] == "node"
                variables[f"{block}_mean"] = ("group",) * grouped + dims
                variables[f"{block}_sd"] = dims
                values[f"{block}_mean"] = x[..., spec.layout.size + centres.T.ravel()]
                values[f"{block}_sd"] = spreads[..., own]
        return Catalogue(variables, coords), values

    def learned_means(self, means: FloatArray) -> dict[str, FloatArray]:
        """Name the learned means, from the last entries of x, of shape (..., mean)."""
        lead = means.shape[:-1]
        x = np.concatenate([np.zeros((*lead, self.spec.layout.size)), means], axis=-1)
        values = self.hyperparameters(x, np.ones((*lead, len(self.families))))[1]
        return {name: each for name, each in values.items() if name.endswith("_mean")}

    def first_centre(self, block: str) -> int:
        """Return the position of a block's first learned mean among all of them."""
        earlier = BLOCKS[: BLOCKS.index(block)]
        learned = [f for f in self.families if f.block in earlier and f.centres is not None]
        return sum(_centre_count(self.spec, family.block) for family in learned)


def _centre_count(spec: Specification, block: str) -> int:
    if spec.groups is None or spec.pooling[block] != "node":
        return 1
    return len(spec.groups.labels)


def _add_families(
    spec: Specification,
    block: str,
    prior: Hierarchical,
    scales: FloatArray,
    families: list[Family],
    hyper: list[Normal],
) -> Hierarchical:
    """Append one family for each term of a block, and return the prior with its defaults filled."""
    layout, count, used = spec.layout, _centre_count(spec, block), []
    for span in layout.spans[spec.terms.slices[block]]:
        members = np.arange(span.start, span.stop)
        scale = float(scales[span].max(initial=0.0)) or 1.0
        mean, spread = prior.mean or Normal(0.0, scale), prior.sd or HalfNormal(scale / 2)
        centres = np.zeros(members.size, dtype=int)
        if count > 1 and spec.groups is not None:
            centres = spec.groups.codes[layout.node_of[members]]
        families.append(Family(block, members, len(hyper) + centres, spread.sigma))
        hyper += [mean] * count
        used.append((mean.mu, mean.sigma, spread.sigma))
    mu, sigma, spreads = map(by_entry, np.transpose(used))
    return Hierarchical(Normal(mu, sigma), HalfNormal(spreads))
