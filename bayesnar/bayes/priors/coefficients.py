"""The coefficients' prior: Gaussian, given a few learned means and sds."""

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from bayesnar.bayes.priors import horseshoe
from bayesnar.bayes.priors.defaults import is_logged, weak_normals
from bayesnar.exceptions import InputError
from bayesnar.frequentist.estimators.penalties import read_ridge
from bayesnar.noise.error_model import Extras
from bayesnar.parts.base import Parameter
from bayesnar.parts.distributions import (
    Flat,
    HalfNormal,
    Hierarchical,
    LogNormal,
    Normal,
    Prior,
    by_entry,
    draw_from,
    log_density_of,
)
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class PriorGroup:
    """Coefficients that share a learned prior sd τ ~ HalfNormal(`scale`).

    Each is drawn around the learned mean at `centres`, or around 0 for a learned ridge. If the
    group has `units`, it is a horseshoe, and τ is its global scale.
    """

    block: str
    members: IntArray
    centres: IntArray | None
    scale: float
    units: FloatArray | None = None

    @property
    def name(self) -> str:
        """That of its hyperparameter, if it has no learned mean."""
        return f"ridge_{self.block}" if self.units is None else f"{self.block}_scale"


@dataclass(frozen=True, eq=False)
class CoefficientPrior:
    """A prior over x: the centred coefficients, less any learned means, and then those means.

    Outside the prior groups, the entries of x have independent normal priors with `mean` and
    `precision` (0 if flat), except that an intercept's applies on the data's own scale if
    `raw_intercept`. Within a group they are N(0, τ²). A coefficient that must be positive enters
    x as its logarithm. The log-density also gains `tilt` times the coefficients, which corrects
    the bias of a short panel. That gain stops at the `tilt_limit`, far from the posterior's centre.
    """

    spec: Specification
    mean: FloatArray
    precision: FloatArray
    prior_groups: tuple[PriorGroup, ...]
    raw_intercept: bool
    informative: FloatArray
    by_block: dict[str, Prior | str]
    tilt: FloatArray
    tilt_limit: float = np.inf

    @classmethod
    def build(cls, spec: Specification, chosen: dict[str, Prior], ridge: Any) -> "CoefficientPrior":
        """Combine the weak priors, the user's, and a ridge."""
        layout = spec.layout
        constant = spec.regressors.constant_block
        usual, scales = weak_normals(spec)
        learned = isinstance(ridge, str) and ridge == "auto"
        ridge = read_ridge(1.0 if learned else ridge, spec, "auto")
        mean = usual.copy()
        precision = scales**-2.0
        informative = np.zeros(layout.size)
        groups = []
        hyper: list[Normal] = []
        by_block: dict[str, Prior | str] = {}
        for block in spec.blocks:
            members = layout.members(block)
            prior = chosen.get(block)
            if not members.size:
                continue
            if isinstance(prior, LogNormal):
                prior = Normal(prior.mu, prior.sigma)
            if ridge.get(block) and is_logged(spec, block):
                raise InputError(
                    f"{block} must be positive, so its prior is on its logarithm, which no ridge "
                    "matches. Give it a LogNormal prior, or pool it in part."
                )
            if ridge.get(block):
                if not isinstance(prior, Flat | None):
                    raise InputError(
                        f"{block} has both a ridge and the prior {prior!r}, and a ridge is a "
                        "prior. Drop one, or give ridge as a dict over the others of "
                        f"{', '.join(spec.penalised)}."
                    )
                prior = None
                if not learned:
                    prior = Normal(0.0, (len(spec.design.periods) * ridge[block]) ** -0.5)
                else:
                    groups.append(PriorGroup(block, members, None, float(scales[members].max())))
                    by_block[block] = f"Normal(0, sd), sd ~ {HalfNormal(groups[-1].scale)!r}"
            if block not in ridge and prior is None and block in spec.penalised:
                width = horseshoe.global_scale(spec)
                groups.append(PriorGroup(block, members, None, width, horseshoe.units(spec)))
                by_block[block] = f"Horseshoe(scale), scale ~ {HalfNormal(width)!r}"
            if isinstance(prior, Hierarchical):
                prior = _add_groups(spec, block, prior, (usual, scales), groups, hyper)
            elif isinstance(prior, Flat):
                precision[members] = 0.0
            elif isinstance(prior, Normal):
                mean[members] = prior.mu
                precision[members] = prior.sigma**-2
                informative[members] = precision[members] * (block != constant)
            by_block.setdefault(
                block, prior or Normal(_one(usual[members]), by_entry(scales[members]))
            )
        for group in groups:
            mean[group.members] = 0.0
            precision[group.members] = 0.0
            informative[group.members] = (group.scale / 2) ** -2
        mean = np.append(mean, [each.mu for each in hyper])
        precision = np.append(precision, [each.sigma**-2 for each in hyper])
        raw = isinstance(chosen.get(constant), Normal)
        tilt = np.zeros(layout.size)
        return cls(spec, mean, precision, tuple(groups), raw, informative, by_block, tilt)

    @property
    def size(self) -> int:
        """The length of x."""
        return self.mean.size

    @property
    def intercepts(self) -> IntArray:
        """The free coefficients of the constant."""
        return self.spec.layout.members(self.spec.regressors.constant_block)

    @cached_property
    def membership(self) -> FloatArray:
        """M, such that the centred coefficients are x[:free] + M x[free:]."""
        free = self.spec.layout.size
        matrix = np.zeros((free, self.size - free))
        for group in self.prior_groups:
            if group.centres is not None:
                matrix[group.members, group.centres] = 1.0
        return matrix

    def coefficients(self, x: FloatArray) -> FloatArray:
        """Return the centred coefficients, from x of shape (..., size)."""
        free = len(self.membership)
        return x if free == self.size else x[..., :free] + x[..., free:] @ self.membership.T

    def natural(self, coefficients: FloatArray) -> FloatArray:
        """Turn what `coefficients` returns into the model's own, on the data's scale."""
        own = self.spec.design.uncentre(coefficients)
        logged = self.spec.positive
        own[..., logged] = np.exp(own[..., logged])
        return own

    def working(self, free: FloatArray) -> FloatArray:
        """Undo `natural`."""
        own = np.array(free)
        logged = self.spec.positive
        own[..., logged] = np.log(own[..., logged])
        return self.spec.design.centre(own)

    def lift(self, values: FloatArray) -> FloatArray:
        """Return J'v for a vector, or J'HJ for a matrix, where the coefficients are J x."""
        if not self.membership.size:
            return values
        tall = np.concatenate([values, self.membership.T @ values])
        return tall if values.ndim == 1 else np.hstack([tall, tall @ self.membership])

    @cached_property
    def quadratic(self) -> tuple[FloatArray, FloatArray]:
        """(Q, h), such that the log-density outside the families is h'x − x'Qx/2."""
        precision = self.precision.copy()
        matrix = np.zeros((self.size, self.size))
        vector = np.zeros(self.size)
        if self.raw_intercept:
            rows = self.intercepts
            uncentring, offset = self.spec.design.uncentring
            raw = uncentring[rows].toarray()
            matrix = self.lift(raw.T * precision[rows] @ raw)
            vector = self.lift(raw.T @ (precision[rows] * (self.mean[rows] - offset[rows])))
            precision[rows] = 0.0
        return matrix + np.diag(precision), vector + precision * self.mean + self.lift(self.tilt)

    def updated(self, gram: FloatArray, target: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `quadratic` with the data's normal equations added."""
        matrix, vector = self.quadratic
        return self.lift(gram) + matrix, self.lift(target) + vector

    def group_precision(self, prior_sds: FloatArray) -> FloatArray:
        """Return 1/τ² at the prior groups' members, and 0 elsewhere."""
        result = np.zeros(self.size)
        for group, prior_sd in zip(self.prior_groups, prior_sds, strict=True):
            result[group.members] = prior_sd**-2
        return result

    def draw(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return (x, τ) from the prior."""
        prior_sds = np.abs(rng.normal(0.0, [group.scale for group in self.prior_groups]))
        precision = self.precision + self.group_precision(prior_sds)
        deviations = Normal(0.0, by_entry(precision**-0.5)) if precision.all() else Flat()
        x = self.mean + draw_from(deviations, rng, None)
        for group in self.prior_groups:
            if group.units is not None:
                x[group.members] *= group.units * np.abs(rng.standard_cauchy(group.units.size))
        if self.raw_intercept:
            rows = self.intercepts
            x[rows] = self.spec.design.centre(self.coefficients(x))[rows]
        return np.asarray(x), prior_sds

    def hyperparameters(self, x: FloatArray, prior_sds: FloatArray, as_sds: bool = False) -> Extras:
        """Return the learned means, sds and ridge weights, over any leading axes.

        With `as_sds`, a ridge's weight is left as the sd that it stands for.
        """
        spec = self.spec
        result = []
        for block in spec.penalised:
            own = [number for number, group in enumerate(self.prior_groups) if group.block == block]
            if own and self.prior_groups[own[0]].centres is None:
                group = self.prior_groups[own[0]]
                shown = prior_sds[..., own[0]]
                if group.units is None and not as_sds:
                    shown = 1 / (len(spec.design.periods) * shown**2)
                result.append((Parameter(group.name), shown))
            elif own:
                count = len(own) * _centre_count(spec, block)
                centres = self.first_centre(block) + np.arange(count).reshape(len(own), -1)
                mean, prior_sd = self.hierarchy(block)
                result.append((mean, x[..., spec.layout.size + centres.T.ravel()]))
                result.append((prior_sd, prior_sds[..., own]))
        return result

    def hierarchy(self, block: str) -> tuple[Parameter, Parameter]:
        """Declare a block's learned means and sds."""
        groups = self.spec.groups
        dims = dict(self.spec.blocks[block].dims)
        grouped = {"group": groups.labels} if groups and self.spec.pooling[block] == "node" else {}
        return Parameter(f"{block}_mean", grouped | dims), Parameter(f"{block}_sd", dims)

    def learned_means(self, means: FloatArray) -> dict[str, FloatArray]:
        """Name the learned means, from the last entries of x, of shape (..., mean)."""
        lead = means.shape[:-1]
        x = np.concatenate([np.zeros((*lead, self.spec.layout.size)), means], axis=-1)
        found = self.hyperparameters(x, np.ones((*lead, len(self.prior_groups))))
        return {each.name: values for each, values in found if each.name.endswith("_mean")}

    def means_of(self, shown: dict[str, FloatArray]) -> FloatArray:
        """Undo `learned_means`, from values by name whose last axis is flat."""
        count = self.size - self.spec.layout.size
        lead = next((each.shape[:-1] for each in shown.values()), ())
        means = np.empty((*lead, count))
        for name, places in self.learned_means(np.arange(count, dtype=float)).items():
            means[..., places.astype(int)] = shown[name]
        return means

    def log_densities(
        self, free: FloatArray, means: FloatArray, prior_sds: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the log-density of each entry of x, and of each prior sd; 0 where it is flat.

        The `free` coefficients are on the data's scale, and all have the same leading axes.
        """
        centred = self.working(free.reshape(-1, free.shape[-1])).reshape(free.shape)
        if self.raw_intercept:
            centred[..., self.intercepts] = free[..., self.intercepts]
        x = np.concatenate([centred - means @ self.membership.T, means], axis=-1)
        precision = np.broadcast_to(self.precision, x.shape).copy()
        for number, group in enumerate(self.prior_groups):
            precision[..., group.members] = prior_sds[..., [number]] ** -2
        constants = np.log(np.where(precision > 0, precision / (2 * np.pi), 1.0))
        scales = by_entry([group.scale for group in self.prior_groups])
        of_x = (constants - precision * np.square(x - self.mean)) / 2
        for number, group in enumerate(self.prior_groups):
            if group.units is not None:
                own = x[..., group.members], prior_sds[..., [number]] * group.units
                of_x[..., group.members] = horseshoe.log_density(*own)
        return of_x, log_density_of(HalfNormal(scales), prior_sds)

    def prior_sds_of(self, shown: dict[str, FloatArray]) -> FloatArray:
        """Undo `hyperparameters` for the prior sds, from values whose last axis is flat."""
        lead = next((each.shape[:-1] for each in shown.values()), ())
        parts = [np.empty((*lead, 0))]
        periods = len(self.spec.design.periods)
        for block, group in {each.block: each for each in self.prior_groups}.items():
            if group.centres is not None:
                parts.append(shown[f"{block}_sd"])
            elif group.units is None:
                parts.append((periods * shown[group.name]) ** -0.5)
            else:
                parts.append(shown[group.name])
        return np.concatenate(parts, axis=-1)

    def first_centre(self, block: str) -> int:
        """Return the position of a block's first learned mean among all of them."""
        earlier = takewhile(lambda group: group.block != block, self.prior_groups)
        return sum(_centre_count(self.spec, f.block) for f in earlier if f.centres is not None)


def _one(values: FloatArray) -> Any:
    return by_entry(values if values.any() else 0.0)


def _centre_count(spec: Specification, block: str) -> int:
    if spec.groups is None or spec.pooling[block] != "node":
        return 1
    return len(spec.groups.labels)


def _add_groups(
    spec: Specification,
    block: str,
    prior: Hierarchical,
    weak: tuple[FloatArray, FloatArray],
    groups: list[PriorGroup],
    hyper: list[Normal],
) -> Hierarchical:
    """Append a group for each regressor of a block. Return the prior with its defaults filled."""
    layout = spec.layout
    count = _centre_count(spec, block)
    used = []
    for span in map(layout.spans.__getitem__, layout.rows(block)):
        members = np.arange(span.start, span.stop)
        centre = weak[0][span][:1].sum()
        scale = float(weak[1][span].max(initial=0.0)) or 1.0
        mean = prior.mean or Normal(centre, scale)
        prior_sd = prior.sd or HalfNormal(scale / 2)
        centres = np.zeros(members.size, dtype=int)
        if count > 1 and spec.groups is not None:
            centres = spec.groups.codes[layout.node_of[members]]
        groups.append(PriorGroup(block, members, len(hyper) + centres, prior_sd.sigma))
        hyper += [mean] * count
        used.append((mean.mu, mean.sigma, prior_sd.sigma))
    mu, sigma, prior_sds = map(by_entry, np.transpose(used))
    return Hierarchical(Normal(mu, sigma), HalfNormal(prior_sds))
