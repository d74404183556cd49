"""Cut time into the blocks of a jackknife, a block bootstrap or an adjusted posterior."""

from dataclasses import replace
from typing import Literal

import numpy as np

from bayesnar.core.regression.blocks import Blocks
from bayesnar.core.regression.design import Design
from bayesnar.data import arguments, labels
from bayesnar.exceptions import BayesNARWarning, BlockWarning, InputError, Option, Phrase
from bayesnar.frequentist.estimators.solution import Solution
from bayesnar.spec import remedies
from bayesnar.spec.specification import Specification
from bayesnar.support.arrays import BoolArray, FloatArray

BlockCount = int | Literal["auto"]

USUAL_BLOCKS = 12
FEWEST_TO_DRAW_FROM = 4
"""With fewer blocks, the t distribution that widens the draws has no variance."""

_MOST_BLOCKS = 48
_SHORTEST_BLOCK = 5
_TOLERATED_RATIO = 1.1
"""Long blocks may show this many times the variance that short ones do, on average over nodes."""
_MEANS_LEVEL = 0.9
"""For the mean over nodes, that ratio may reach this quantile of what chance would give."""
_LEAST_EFFECTIVE_SHARE = 0.85
"""Blocks stay equal while their effective number is at least this share of their number."""


def read_blocks(blocks: object, periods: int, least: int = 2) -> BlockCount:
    """Check a number of blocks, or ``"auto"``, against the periods that have an equation."""
    automatic = isinstance(blocks, str) and blocks == "auto"
    needed = least if automatic else arguments.count(blocks, "blocks, unless it is 'auto',", least)
    if needed > periods:
        remedy = "Use fewer blocks." if periods >= least else "Use more data."
        raise InputError(
            f"{needed} blocks need as many periods, and {periods} have an equation. {remedy}"
        )
    return "auto" if automatic else needed


def cut(solution: Solution, blocks: BlockCount) -> Blocks:
    """Return that many equal blocks, or those that the data call for."""
    periods = len(solution.design.periods)
    if blocks != "auto":
        return Blocks.equal(periods, blocks)
    shares = _information(solution.design)
    long = _balanced(shares, min(USUAL_BLOCKS, periods))
    count = min(_MOST_BLOCKS, periods // _SHORTEST_BLOCK)
    if count >= 2 * USUAL_BLOCKS:
        short = _balanced(shares, count)
        if _short_blocks_suffice(solution, long, short):
            return replace(short, chosen=True)
    return replace(long, chosen=True)


def asked_for(blocks: Blocks) -> BlockCount:
    """Return the argument that gave these blocks."""
    return "auto" if blocks.chosen else len(blocks)


def describe(blocks: Blocks) -> str:
    """Return the number and length of the blocks, for a display."""
    least = blocks.lengths.min()
    most = blocks.lengths.max()
    span = f"{least}" if least == most else f"{least} to {most}"
    chosen = ", chosen from the data" if blocks.chosen else ""
    return f"{len(blocks)} blocks of {span} periods{chosen}"


def _information(design: Design) -> FloatArray:
    """Return each period's share of the lags' sums of squares, averaged over lags and nodes."""
    shares = np.full(len(design.periods), 1e-12)
    for k in design.regressors.past:
        squares = np.square(design.fields[k])
        shares += squares @ (1 / np.where(squares.any(axis=0), squares.sum(axis=0), np.inf))
    return np.asarray(shares / shares.sum())


def _balanced(shares: FloatArray, count: int) -> Blocks:
    """Return equal blocks, unless a few of them would hold most of the information.

    The variance among such blocks has far fewer than count − 1 degrees of freedom. The cuts then
    even out the mean of time and information, so that turbulent times get shorter blocks and none
    is over twice the usual length.
    """
    periods = len(shares)
    equal = Blocks.equal(periods, count)
    if 1 / np.square(equal.sums(shares)).sum() >= _LEAST_EFFECTIVE_SHARE * count:
        return equal
    weights = (shares + 1 / periods) / 2
    edges = np.searchsorted(np.cumsum(weights) - weights / 2, np.arange(count + 1) / count)
    # Move edges that coincide apart, so that every block keeps a period.
    steps = np.arange(count + 1)
    return Blocks(np.minimum(np.maximum.accumulate(edges - steps), periods - count) + steps)


def _short_blocks_suffice(solution: Solution, long: Blocks, short: Blocks) -> bool:
    """Say whether long blocks reveal no variance that short ones miss.

    Short blocks give narrower intervals, since t has more degrees of freedom, but miss dependence
    that outlasts them. Each regressor is judged twice: by the mean over its coefficients of the
    ratio of the two variances, and by that ratio for the mean of its coefficients, where a slow
    movement common to all nodes shows first.
    """
    from scipy.special import betaincinv

    influence = solution.solver.solve(solution.scores.T).T
    long_df = len(long) - 1
    short_df = len(short) - 1
    by_chance = betaincinv(long_df / 2, (short_df - long_df) / 2, _MEANS_LEVEL) * short_df / long_df

    def variance_ratio(columns: FloatArray) -> float:
        by_long = np.square(long.jackknife_rows(columns)).sum(axis=0)
        by_short = np.square(short.jackknife_rows(columns)).sum(axis=0)
        ratios = np.divide(by_long, by_short, out=np.ones(by_long.shape), where=by_short > 0)
        return float(ratios.mean())

    spans = solution.design.layout.spans
    by_regressor = [influence[:, span] for span in spans if span.stop > span.start]
    return all(
        variance_ratio(columns.mean(axis=1, keepdims=True)) < by_chance
        and (columns.shape[1] == 1 or variance_ratio(columns) < _TOLERATED_RATIO)
        for columns in by_regressor
    )


def without_figure(spec: Specification, lost: BoolArray) -> BoolArray:
    """Mark the reported entries of lost coefficients, with their nodes' error parameters."""
    catalogue = spec.catalogue
    marked = np.zeros(spec.catalogue.size, dtype=bool)
    marked[spec.position] = lost
    nodes = np.isin(np.arange(len(spec.nodes)), spec.layout.node_of[lost])
    for name in spec.structure.reported:
        if catalogue.variables[name] == ("node",):
            marked[catalogue.spans[name]] = nodes
    return marked


def owners(spec: Specification, marked: BoolArray) -> str:
    """List the nodes of the marked coefficients, and the names of those that belong to none."""
    node_of = spec.layout.node_of
    nodes = spec.nodes[np.unique(node_of[marked & (node_of >= 0)])]
    return labels.listing([*nodes, *spec.catalogue.rows[spec.position[marked & (node_of < 0)]]])


def block_warnings(spec: Specification, blocks: Blocks, lost: BoolArray) -> list[BayesNARWarning]:
    """Name the coefficients that have no interval, and the nodes whose few blocks weaken theirs."""
    node_of = spec.layout.node_of
    result: list[BayesNARWarning] = []
    if lost.any():
        regressors = np.unique(spec.layout.regressor_of[lost])
        lost_blocks = tuple(dict.fromkeys(spec.layout.blocks[k] for k in regressors))
        rough = Phrase("fit with ", Option("cov", "hac"), ", which gives a rough one")
        result.append(
            BlockWarning(
                f"{owners(spec, lost)}: no interval can be given, because without one "
                f"of the {len(blocks)} blocks of time there is too little data or variation left.",
                remedies.advice(remedies.sharing(spec, lost_blocks) or rough),
            )
        )
    present = (blocks.sums(spec.design.gaps.mask) > 0).sum(axis=0)
    thin = np.setdiff1d(node_of[node_of >= 0], node_of[lost])
    thin = thin[present[thin] < min(len(blocks), USUAL_BLOCKS) / 2]
    if thin.size:
        more = min(2 * len(blocks), len(spec.design.periods))
        shorter = Phrase("cut time finer with ", Option("blocks", more))
        result.append(
            BlockWarning(
                f"{labels.listing(spec.nodes[thin])}: the intervals are too narrow, because the "
                f"data lie in as few as {present[thin].min()} of the {len(blocks)} blocks of time.",
                remedies.advice(shorter if more > len(blocks) else None, remedies.sharing(spec)),
            )
        )
    return result
