"""Sorts a book's obligors into the groups through which the kernels skip."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.book import Book, Names
from tailcap.economic.creditmetrics.kernels.records import Claims, Layout
from tailcap.economic.creditmetrics.recovery import lgd_law
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import Hashes, find_run_starts, hash_rows, hash_sparse_rows

_MOST_NAMED = 32
_NAMED_SHARE = 0.03
"""Of the loss in a bad year. One obligor that can lose this much shapes the tail by itself."""
_BAND_WIDTHS = (0.8, 0.4, 0.2, 0.1, 0.05)
_FAINTEST_LOADING = 1e-100
"""Stands for a loading of 0, so that an LGD can still read the obligor's factor from its slopes."""

# Nanoseconds, roughly. Only their ratios decide a layout.
_GROUP_COST, _MOVE_COST, _CANDIDATE_COST = 20.0, 5.0, 11.0


@dataclass(frozen=True)
class Arrangement:
    book: Book
    """With its obligors in the order of the layout."""
    named: int
    """The first few obligors are the largest. Importance sampling can aim at each of them."""
    first: Ints
    """Each group's first obligor, and the end of the last group."""


def arranged(book: Book, named: Ints | None = None) -> Arrangement:
    """`named` obligors stand first, in no group. By default they are the largest."""
    named, keys = _largest(book) if named is None else named, _group_keys(book.names)
    others = np.delete(np.arange(len(book.names)), named)
    others = others[np.argsort(keys[others], kind="stable")]
    return Arrangement(
        book.reordered(np.concatenate([named, others])), named.size, named.size + find_run_starts(keys[others])
    )


def stressed_pd(names: Names) -> Floats:
    """In a year as bad for the obligor's own factor as one in a thousand."""
    stressed: Floats = ndtr(conditional_threshold(ndtri(names.probability[:, 0]), np.abs(names.loading), -ndtri(0.999)))
    return stressed


def slopes(names: Names) -> csr_array:
    """Obligors × factors: how far each factor moves an obligor, in units of its own noise."""
    loading = np.where(np.abs(names.loading) < _FAINTEST_LOADING, _FAINTEST_LOADING, names.loading)
    scaled = names.weights.copy()
    scaled.data *= np.repeat(loading / names.noise, np.diff(scaled.indptr))
    return scaled


def layout_of(arrangement: Arrangement) -> Layout:
    names, first = arrangement.book.names, arrangement.first
    cut, slope, leaders = names.threshold / names.noise[:, None], slopes(names), first[:-1]
    down, up = _home_cuts(names)
    # A group's members name the same factors, so their entries line up with those of its first member.
    box = slope[leaders]
    begin, sizes = slope.indptr[arrangement.named], np.diff(slope.indptr)[arrangement.named :]
    lag = slope.indptr[arrangement.named : -1] - np.repeat(box.indptr[:-1], np.diff(first))
    entry = np.arange(begin, slope.nnz) - np.repeat(lag, sizes)
    least, most = box.data.copy(), box.data.copy()
    np.minimum.at(least, entry, slope.data[begin:])
    np.maximum.at(most, entry, slope.data[begin:])
    alike = np.minimum.reduceat(names.cells, leaders) == np.maximum.reduceat(names.cells, leaders)
    return Layout(
        cut=np.ascontiguousarray(cut),
        home=names.home.copy(),
        start=slope.indptr.astype(np.uint32),
        sector=slope.indices.astype(np.uint32),
        slope=slope.data,
        named=arrangement.named,
        first=first.copy(),
        alike=alike,
        banded=not alike.all(),
        down=np.maximum.reduceat(down, leaders),
        up=np.minimum.reduceat(up, leaders),
        box_start=box.indptr.astype(np.uint32),
        box_sector=box.indices.astype(np.uint32),
        least_slope=least,
        most_slope=most,
    )


def claims_of(book: Book) -> Claims:
    exposures, at = book.exposures, np.flatnonzero(book.exposures.lgd_sd)
    law, owner = lgd_law(exposures.lgd[at], exposures.lgd_sd[at], book.lgd_correlation), exposures.owner[at]
    steepness = np.maximum(np.abs(book.names.loading[owner]), _FAINTEST_LOADING) / book.names.noise[owner]
    return Claims(
        loss=np.ascontiguousarray(book.loss.T),
        start=np.append(0, np.cumsum(np.bincount(owner, minlength=len(book.names)))).astype(np.uint32),
        key=exposures.key[at],
        span=exposures.span[at],
        mean=exposures.lgd_on_default[at],
        level=law.level,
        pull=law.pull / steepness,
        precision=law.precision,
    )


def scenario_seconds(arrangement: Arrangement) -> float:
    """Roughly what one scenario takes on one core, when most are drawn from the tail."""
    book, groups = arrangement.book, arrangement.first.size + arrangement.named
    defaults = stressed_pd(book.names)
    moves = _expected_moves(book.names) + float(defaults.sum()) / 2
    draws = float(defaults[book.exposures.owner] @ (book.exposures.lgd_sd > 0)) / 2
    entries = book.names.weights.nnz / max(len(book.names), 1)
    by_obligors = groups * _GROUP_COST * (book.states / 2 + entries - 1) + moves * _CANDIDATE_COST * entries
    return float(500 + by_obligors + draws * 80 + book.factors.root.size / 4) * 1e-9


def _largest(book: Book) -> Ints:
    names = book.names
    size = np.where(names.probability[np.arange(len(names)), names.home] < 1, book.swing, 0)
    large = np.flatnonzero(size > _NAMED_SHARE * (stressed_pd(names) * size).sum())
    return large[np.argsort(-size[large], kind="stable")[:_MOST_NAMED]]


def _group_keys(names: Names) -> Hashes:
    """Equal obligors, or bands of near ones, whichever is quicker: wider bands are fewer, but reject more."""
    moves, keys = _expected_moves(names), names.cells
    cost = _distinct(keys) * _GROUP_COST + moves * _MOVE_COST
    if cost <= moves * _CANDIDATE_COST + 100 * _GROUP_COST:
        return keys
    slope, down = slopes(names), _home_cuts(names)[0]
    entries = slope.nnz / len(names)
    for width in _BAND_WIDTHS:
        banded = hash_rows(
            hash_sparse_rows(slope, np.floor(slope.data * 2 / width)), np.floor(down / width), names.home
        )
        banded_cost = _distinct(banded) * _GROUP_COST + moves * _CANDIDATE_COST * np.exp(width * (1 + entries) / 2)
        if banded_cost < cost:
            keys, cost = banded, banded_cost
    return keys


def _distinct(keys: Hashes) -> int:
    return find_run_starts(np.sort(keys)).size - 1


def _expected_moves(names: Names) -> float:
    return float((1 - names.probability[np.arange(len(names)), names.home]).sum())


def _home_cuts(names: Names) -> tuple[Floats, Floats]:
    """The cuts just below and just above today's state."""
    rows, last = np.arange(len(names)), names.threshold.shape[1] - 1
    above = np.where(names.home > last, np.inf, names.threshold[rows, np.minimum(names.home, last)])
    return names.threshold[rows, names.home - 1] / names.noise, above / names.noise
