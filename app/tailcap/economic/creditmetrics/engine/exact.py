"""The exact method: every joint outcome of a few obligors, with its probability by quadrature over the factors."""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import NoReturn

import numpy as np
import polars as pl
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine import method
from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, PortfolioArrays, eigen, matrix_root
from tailcap.economic.creditmetrics.engine.distributions import beta_slices, normal_nodes, t_scale
from tailcap.economic.creditmetrics.engine.estimates import merge_close_losses
from tailcap.economic.creditmetrics.engine.method import VAR_WINDOW, Contributions, MethodOutput, OutputLabels
from tailcap.economic.creditmetrics.schemas import CreditMetricsMeasure, CreditMetricsParameters, ObligorPair
from tailcap.economic.measures import find_tails
from tailcap.numerics.arrays import Floats, Ints

_QUADRATURE_RADIUS = 7.5
_QUADRATURE_STEP = 0.9
"""The step, in units of the integrand's narrowest width. The trapezoid rule's error is exp(−2π² / 0.9²), or 3e-11."""

_MAX_OUTCOMES = 2**21
_MAX_NODES, _MAX_SECONDS = 4e6, 60
_SLICES = (512, 256, 128, 64, 32, 16)
_MAX_TABLE_ROWS = 10_000
_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True)
class FactorQuadrature:
    """A rule for a mean over the factors of a few obligors, accurate to about nine digits.

    Asset returns are `loadings` × independent factors + `noise` × idiosyncratic noise.
    """

    loadings: Floats
    noise: Floats
    dof: float | None

    @property
    def steps(self) -> Floats:
        """The grid step of each factor, and then of the score of a t copula's scale."""
        steepness = ((self.loadings / self.noise[:, None]) ** 2).sum(axis=0)
        if self.dof is not None:
            shared = (1 - self.noise**2).max(initial=0)
            by_obligors = (1 / np.maximum(self.noise**2, 1 - shared)).sum()
            steepness = np.append(steepness, (8 / self.dof + 60 / self.dof**2) * by_obligors)
        steps: Floats = _QUADRATURE_STEP / np.sqrt(1 + steepness)
        return steps

    @property
    def size(self) -> float:
        """The approximate number of nodes: the cells of the grid that fill a ball."""
        axes = self.steps.size
        return float(np.pi ** (axes / 2) / math.gamma(axes / 2 + 1) * np.prod(_QUADRATURE_RADIUS / self.steps))

    def nodes(self) -> tuple[Floats, Floats]:
        """Return the nodes, as nodes × axes, and their weights."""
        nodes, weights = np.zeros((1, 0)), np.ones(1)
        for step in self.steps:
            line, shares = normal_nodes(step, _QUADRATURE_RADIUS)
            old, new = np.nonzero((nodes**2).sum(axis=1)[:, None] + line**2 <= _QUADRATURE_RADIUS**2)
            nodes, weights = np.column_stack([nodes[old], line[new]]), weights[old] * shares[new]
        return nodes, weights


def asset_correlations(arrays: PortfolioArrays) -> Floats:
    """Return the asset correlation of every pair of obligors."""
    return _systematic_covariance(arrays) + np.diag(arrays.obligors.noise**2)


def choose_quadrature(arrays: PortfolioArrays) -> FactorQuadrature:
    """Choose the rule with fewer nodes: on the model's factors, or on the fewest that give the same correlations."""
    rules = [FactorQuadrature(matrix_root(*eigen(_systematic_covariance(arrays))).T, arrays.obligors.noise, arrays.dof)]
    if len(arrays.obligors):
        values, vectors = eigen(asset_correlations(arrays))
        own = max(values[0], 1 - HIGHEST_LOADING**2)
        noise = np.full(values.size, np.sqrt(own))
        rules.append(FactorQuadrature(matrix_root(values - own, vectors).T, noise, arrays.dof))
    return min(rules, key=lambda rule: rule.size)


def _systematic_covariance(arrays: PortfolioArrays) -> Floats:
    weights, loading = arrays.obligors.weights, arrays.obligors.loading
    shared: Floats = weights @ (weights @ arrays.factors.matrix).T * np.outer(loading, loading)
    return shared


@dataclass(frozen=True)
class _Outcomes:
    """The outcomes of one obligor. A random LGD splits default into several equally likely outcomes."""

    state: Ints
    share: Floats
    loss: Floats
    """The loss of each of its exposures in each outcome."""


@dataclass(frozen=True)
class ExactMethod:
    """The exact method, prepared for one portfolio."""

    arrays: PortfolioArrays
    parameters: CreditMetricsParameters
    rule: FactorQuadrature
    slices: int

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        count, states = len(self.arrays.obligors), self.arrays.states
        at_a_node = states**count * 1e-10 + states ** math.ceil(count / 2) * 1e-8 + states * count * 3e-8
        return float(self.rule.size * at_a_node + _outcome_count(self.arrays, self.slices) * 3e-7)

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Enumerate the joint outcomes, and compute the measures, contributions and pairwise dependence."""
        arrays, levels, mean = self.arrays, self.parameters.levels, self.arrays.expected_loss
        joint = _joint_probabilities(arrays, self.rule, job)
        each = [_list_outcomes(arrays, obligor, self.slices) for obligor in range(len(arrays.obligors))]
        probability = joint[np.ix_(*(own.state for own in each))] * _outer(np.multiply, [own.share for own in each])
        loss = _outer(np.add, [own.loss.sum(axis=0) for own in each])
        order = np.argsort(loss, axis=None)
        loss.flat[order] = ascending = merge_close_losses(loss.ravel()[order])
        sorted_mass = np.ravel(probability)[order]
        found = find_tails(ascending, sorted_mass, levels)
        covariance = _row_means(each, probability * (loss - mean)) + _variance_within_slices(arrays, each)
        deviation, contributions = math.sqrt(max(float(covariance.sum()), 0)), None
        if self.parameters.contributions is not None:
            tail = found[levels.index(self.parameters.contributions)]
            low = high = tail.var
            if arrays.exposures.lgd_sd.any():  # the atoms of sliced LGDs are not the model's, so a window spans many
                size = 1 - tail.confidence
                edges = find_tails(ascending, sorted_mass, [max(1 - size * VAR_WINDOW, 1e-6), 1 - size / VAR_WINDOW])
                low, high = method.limit_window(edges[0].var, tail.var, edges[1].var)
            near, in_tail = probability * ((low <= loss) & (loss <= high)), probability * tail.membership(loss)
            means = [_row_means(each, mass / mass.sum()) for mass in (near, in_tail)]
            values = np.array([*means, covariance / max(deviation, 1e-300)])
            scaled, _ = method.scale_to_totals(values, np.array([tail.var, tail.es, deviation]))
            contributions = Contributions(arrays, scaled)
        measures = tuple(
            CreditMetricsMeasure(confidence=at.confidence, var=at.var, es=at.es, economic_capital=at.var - mean)
            for at in found
        )
        ids = labels.obligor_ids(arrays.obligors.row)
        tables = {
            "distribution": method.distribution_table(ascending, sorted_mass),
            "joint_outcomes": _joint_table(arrays, joint, ids, labels.states),
        }
        return MethodOutput(deviation, measures, contributions, tables, {"pairs": _obligor_pairs(arrays, joint, ids)})


def plan_exact(arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context) -> ExactMethod:
    """Prepare the exact method. Raise InputError if there are too many outcomes or quadrature nodes."""
    slices = next((count for count in _SLICES if _outcome_count(arrays, count) <= _MAX_OUTCOMES), None)
    if slices is None:
        most = int(math.log(_MAX_OUTCOMES, arrays.states) + 1e-9)
        _raise_too_large(f"The exact method allows at most {most} obligors, and fewer with random LGDs.")
    exact = ExactMethod(arrays, parameters, choose_quadrature(arrays), slices)
    if exact.rule.size > _MAX_NODES or exact.cost > _MAX_SECONDS:
        _raise_too_large("There are too many factors, or the loadings are too high, for the exact method.")
    if arrays.exposures.lgd_sd.any():
        message = f"For VaR and ES, each random LGD takes one of {slices} equally likely values."
        context.diagnostics.warn("lgd_sliced", message, severity="low")
    return exact


def _raise_too_large(message: str) -> NoReturn:
    raise InputError.of("too_large_for_exact", message, parameter="method", remedy="Use the simulation method.")


def _outcome_count(arrays: PortfolioArrays, slices: int) -> float:
    random = np.minimum(arrays.sum_by_obligor(arrays.exposures.lgd_sd > 0), 10)
    return float(np.exp(min(np.log(arrays.states - 1 + float(slices) ** random).sum() - 1e-12, 100)))


def _list_outcomes(arrays: PortfolioArrays, obligor: int, slices: int) -> _Outcomes:
    exposures, rows = arrays.exposures, np.flatnonzero(arrays.exposures.owner == obligor)
    random = np.flatnonzero(exposures.lgd_sd[rows])
    terms = (each[rows[random]] for each in (exposures.loss_per_lgd, exposures.lgd, exposures.lgd_sd))
    residuals = [size * (beta_slices(lgd, sd, slices) - lgd) for size, lgd, sd in zip(*terms, strict=True)]
    defaults = slices**random.size
    state = np.append(np.zeros(defaults, dtype=np.int64), np.arange(1, arrays.states))
    loss = exposures.loss[rows][:, state]
    loss[random, :defaults] += np.array(list(product(*residuals))).T
    return _Outcomes(state, np.where(state == 0, 1 / defaults, 1), loss)


def _variance_within_slices(arrays: PortfolioArrays, each: list[_Outcomes]) -> Floats:
    """Return the variance of each exposure's loss that the means of its LGD slices leave out."""
    among = np.concatenate([np.zeros(0), *(own.loss[:, own.state == 0].var(axis=1) for own in each)])
    left: Floats = arrays.obligors.probability[arrays.exposures.owner, 0] * (arrays.exposures.lgd_variance - among)
    return left


def _joint_probabilities(arrays: PortfolioArrays, rule: FactorQuadrature, job: Job) -> Floats:
    """Return the probability of each joint state, with an axis for each obligor.

    Splitting the obligors into two halves makes the sum over nodes one matrix product.
    """
    count, states, (nodes, weights) = len(arrays.obligors), arrays.states, rule.nodes()
    half = count // 2
    joint, step = np.zeros((states**half, states ** (count - half))), _NUMBERS_AT_ONCE // states ** (half + 1) + 1

    def together(probs: Floats) -> Floats:
        start = np.ones((1, probs.shape[-1]))
        return reduce(lambda some, one: (some[:, None] * one).reshape(-1, one.shape[-1]), probs, start)

    with threadpool_limits(1):
        for begin in range(0, weights.size, step):
            job.progress(begin / weights.size)
            at = nodes[begin : begin + step]
            scale = np.ones(len(at)) if arrays.dof is None else t_scale(at[:, -1], arrays.dof)
            drift = rule.loadings @ at[:, : rule.loadings.shape[1]].T
            below = ndtr((arrays.obligors.threshold[..., None] * scale - drift[:, None]) / rule.noise[:, None, None])
            probs = np.diff(below, axis=1, prepend=0, append=1)
            joint += (together(probs[:half]) * weights[begin : begin + step]) @ together(probs[half:]).T
    tensor: Floats = (joint / joint.sum()).reshape((states,) * count)
    return tensor


def _outer(operation: np.ufunc, values: list[Floats]) -> Floats:
    """Return the outer sum or product, with an axis for each of `values`."""
    tensor = np.array(operation.identity, dtype=np.float64)
    for each in values:
        tensor = operation(tensor[..., None], each)
    return tensor


def _margin(tensor: Floats, axis: int) -> Floats:
    margin: Floats = tensor.reshape(math.prod(tensor.shape[:axis]), tensor.shape[axis], -1).sum(axis=(0, 2))
    return margin


def _row_means(each: list[_Outcomes], mass: Floats) -> Floats:
    """Return Σ mass × loss over the joint outcomes, for each exposure."""
    return np.concatenate([np.zeros(0), *((own.loss * _margin(mass, at)).sum(axis=1) for at, own in enumerate(each))])


def _obligor_pairs(arrays: PortfolioArrays, joint: Floats, ids: list[str]) -> tuple[ObligorPair, ...]:
    pd, assets, pairs = arrays.obligors.probability[:, 0], asset_correlations(arrays), []
    for one, other in combinations(range(len(ids)), 2):
        both = float(joint.take(0, other).take(0, one).sum())
        spread = math.sqrt(pd[one] * (1 - pd[one]) * pd[other] * (1 - pd[other]))
        pair = ObligorPair(
            obligors=(ids[one], ids[other]),
            asset_correlation=assets[one, other],
            joint_default_probability=both,
            default_correlation=(both - pd[one] * pd[other]) / spread if spread > 1e-12 else None,
        )
        pairs.append(pair)
    return tuple(pairs)


def _joint_table(arrays: PortfolioArrays, joint: Floats, ids: list[str], states: tuple[str, ...]) -> pl.DataFrame:
    """Return the likeliest joint outcomes, with each obligor's state."""
    likeliest = np.argsort(-joint.ravel(), kind="stable")[:_MAX_TABLE_ROWS]
    reached = np.unravel_index(likeliest, joint.shape) if ids else ()
    labels = pl.Series(states, dtype=pl.Enum(states))
    loss = sum((arrays.loss[obligor, at] for obligor, at in enumerate(reached)), np.zeros(likeliest.size))
    columns = {f"obligor:{id}": labels.gather(at) for id, at in zip(ids, reached, strict=True)}
    return pl.DataFrame({**columns, "probability": joint.ravel()[likeliest], "loss": loss})
