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
from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.distributions import beta_slices, t_scale
from tailcap.economic.creditmetrics.figures import WINDOW, Contributions, Figures, Labels, adding_up, distribution
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.quadrature import Quadrature, asset_correlations, quadrature
from tailcap.economic.creditmetrics.results import CreditMetricsMeasure, ObligorPair
from tailcap.economic.creditmetrics.sample import without_rounding
from tailcap.economic.measures import tails
from tailcap.numerics.arrays import Floats, Ints

_MOST_OUTCOMES = 2**21
_MOST_NODES, _MOST_SECONDS = 4e6, 60
_SLICES = (512, 256, 128, 64, 32, 16)
_LISTED = 10_000
_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True)
class _Outcomes:
    """Of one obligor. A random LGD splits default into equally likely ones."""

    state: Ints
    share: Floats
    loss: Floats
    """Its exposures × outcomes."""


@dataclass(frozen=True)
class Exact:
    book: Book
    parameters: CreditMetricsParameters
    rule: Quadrature
    slices: int

    @property
    def cost(self) -> float:
        obligors, states = len(self.book.names), self.book.states
        at_a_node = states**obligors * 1e-10 + states ** math.ceil(obligors / 2) * 1e-8 + states * obligors * 3e-8
        return float(self.rule.size * at_a_node + _outcome_count(self.book, self.slices) * 3e-7)

    def figures(self, labels: Labels, job: Job) -> Figures:
        book, levels, mean = self.book, self.parameters.levels, self.book.expected_loss
        joint = _joint_states(book, self.rule, job)
        each = [_outcomes(book, obligor, self.slices) for obligor in range(len(book.names))]
        probability = joint[np.ix_(*(own.state for own in each))] * _outer(np.multiply, [own.share for own in each])
        loss = _outer(np.add, [own.loss.sum(axis=0) for own in each])
        order = np.argsort(loss, axis=None)
        loss.flat[order] = ascending = without_rounding(loss.ravel()[order])
        sorted_mass = np.ravel(probability)[order]
        found = tails(ascending, sorted_mass, levels)
        covariance = _row_means(each, probability * (loss - mean)) + _within_slices(book, each)
        deviation, split = math.sqrt(max(float(covariance.sum()), 0)), None
        if self.parameters.contributions is not None:
            tail = found[levels.index(self.parameters.contributions)]
            low = high = tail.var
            if book.exposures.lgd_sd.any():  # the atoms of sliced LGDs are not the model's, so a window spans many
                size = 1 - tail.confidence
                edges = tails(ascending, sorted_mass, [max(1 - size * WINDOW, 1e-6), 1 - size / WINDOW])
                low, high = (edge.var for edge in edges)
            near, in_tail = probability * ((low <= loss) & (loss <= high)), probability * tail.membership(loss)
            means = [_row_means(each, mass / mass.sum()) for mass in (near, in_tail)]
            values = np.array([*means, covariance / max(deviation, 1e-300)])
            split = Contributions(book, adding_up(values, np.array([tail.var, tail.es, deviation]))[0])
        measures = tuple(
            CreditMetricsMeasure(confidence=at.confidence, var=at.var, es=at.es, economic_capital=at.var - mean)
            for at in found
        )
        ids = labels.obligor_ids(book.names.row)
        tables = {
            "distribution": distribution(ascending, sorted_mass),
            "joint_outcomes": _joint_table(book, joint, ids, labels.states),
        }
        return Figures(deviation, measures, split, tables, {"pairs": _pairs(book, joint, ids)})


def plan_exact(book: Book, parameters: CreditMetricsParameters, context: Context) -> Exact:
    slices = next((count for count in _SLICES if _outcome_count(book, count) <= _MOST_OUTCOMES), None)
    if slices is None:
        most = int(math.log(_MOST_OUTCOMES, book.states) + 1e-9)
        _refuse(f"The exact method allows at most {most} obligors, and fewer with random LGDs.")
    exact = Exact(book, parameters, quadrature(book), slices)
    if exact.rule.size > _MOST_NODES or exact.cost > _MOST_SECONDS:
        _refuse("There are too many factors, or the loadings are too high, for the exact method.")
    if book.exposures.lgd_sd.any():
        context.diagnostics.warn(
            "lgd_sliced", f"For VaR and ES, each random LGD takes one of {slices} equally likely values."
        )
    return exact


def _refuse(message: str) -> NoReturn:
    raise InputError.of("too_large_for_exact", message, parameter="method", remedy="Use the simulation method.")


def _outcome_count(book: Book, slices: int) -> float:
    random = np.minimum(book.by_obligor(book.exposures.lgd_sd > 0), 10)
    return float(np.exp(min(np.log(book.states - 1 + float(slices) ** random).sum() - 1e-12, 100)))


def _outcomes(book: Book, obligor: int, slices: int) -> _Outcomes:
    exposures, rows = book.exposures, np.flatnonzero(book.exposures.owner == obligor)
    random = np.flatnonzero(exposures.lgd_sd[rows])
    surprises = [
        exposures.span[row] * (beta_slices(exposures.lgd[row], exposures.lgd_sd[row], slices) - exposures.lgd[row])
        for row in rows[random]
    ]
    defaults = slices**random.size
    state = np.append(np.zeros(defaults, dtype=np.int64), np.arange(1, book.states))
    loss = exposures.loss[rows][:, state]
    loss[random, :defaults] += np.array(list(product(*surprises))).T
    return _Outcomes(state, np.where(state == 0, 1 / defaults, 1), loss)


def _within_slices(book: Book, each: list[_Outcomes]) -> Floats:
    """The variance of each exposure's loss that its slices' means leave out."""
    among = np.concatenate([np.zeros(0), *(own.loss[:, own.state == 0].var(axis=1) for own in each)])
    left: Floats = book.names.probability[book.exposures.owner, 0] * (book.exposures.lgd_variance - among)
    return left


def _joint_states(book: Book, rule: Quadrature, job: Job) -> Floats:
    """With an axis for each obligor. Splitting them in two halves makes the sum over nodes one matrix product."""
    obligors, states, (nodes, weights) = len(book.names), book.states, rule.nodes()
    half = obligors // 2
    joint, step = np.zeros((states**half, states ** (obligors - half))), _NUMBERS_AT_ONCE // states ** (half + 1) + 1

    def together(chances: Floats) -> Floats:
        start = np.ones((1, chances.shape[-1]))
        return reduce(lambda some, one: (some[:, None] * one).reshape(-1, one.shape[-1]), chances, start)

    with threadpool_limits(1):
        for begin in range(0, weights.size, step):
            job.progress(begin / weights.size)
            at = nodes[begin : begin + step]
            scale = np.ones(len(at)) if book.freedom is None else t_scale(at[:, -1], book.freedom)
            drift = rule.loadings @ at[:, : rule.loadings.shape[1]].T
            below = ndtr((book.names.threshold[..., None] * scale - drift[:, None]) / rule.noise[:, None, None])
            chances = np.diff(below, axis=1, prepend=0, append=1)
            joint += (together(chances[:half]) * weights[begin : begin + step]) @ together(chances[half:]).T
    tensor: Floats = (joint / joint.sum()).reshape((states,) * obligors)
    return tensor


def _outer(operation: np.ufunc, values: list[Floats]) -> Floats:
    """With an axis for each of `values`."""
    tensor = np.array(operation.identity, dtype=np.float64)
    for each in values:
        tensor = operation(tensor[..., None], each)
    return tensor


def _margin(tensor: Floats, axis: int) -> Floats:
    margin: Floats = tensor.reshape(math.prod(tensor.shape[:axis]), tensor.shape[axis], -1).sum(axis=(0, 2))
    return margin


def _row_means(each: list[_Outcomes], mass: Floats) -> Floats:
    """Σ mass × loss over the joint outcomes, for each exposure."""
    return np.concatenate([np.zeros(0), *((own.loss * _margin(mass, at)).sum(axis=1) for at, own in enumerate(each))])


def _pairs(book: Book, joint: Floats, ids: list[str]) -> tuple[ObligorPair, ...]:
    pd, assets, pairs = book.names.probability[:, 0], asset_correlations(book), []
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


def _joint_table(book: Book, joint: Floats, ids: list[str], states: tuple[str, ...]) -> pl.DataFrame:
    """The likeliest joint outcomes, with each obligor's state."""
    likeliest = np.argsort(-joint.ravel(), kind="stable")[:_LISTED]
    reached = np.unravel_index(likeliest, joint.shape) if ids else ()
    labels = pl.Series(states, dtype=pl.Enum(states))
    loss = sum((book.loss[obligor, at] for obligor, at in enumerate(reached)), np.zeros(likeliest.size))
    columns = {f"obligor:{id}": labels.gather(at) for id, at in zip(ids, reached, strict=True)}
    return pl.DataFrame({**columns, "probability": joint.ravel()[likeliest], "loss": loss})
