"""Whether a claim is in its obligor's own currency."""

from collections.abc import Callable

import numpy as np

from tailcap.credit.countries import EEA, UNION, code_text, is_own_currency, text_code
from tailcap.numerics.arrays import Array, Bools
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.tables.view import TableView

_CODE_BITS = 31


def currencies(book: TableView, rulebook: Rulebook) -> Array:
    """Each row's denomination, which is the portfolio's unless it says otherwise."""
    return np.where(book.given("currency"), book.codes("currency"), np.int64(text_code(rulebook.terms.currency)))


def in_eea_currency(book: TableView, rulebook: Rulebook) -> Bools:
    """Whether the obligor is in the EEA, and the claim in its state's currency."""
    return _by_pair(book, rulebook, lambda country: country in EEA or country == UNION)


def in_local_currency(book: TableView, rulebook: Rulebook, *, unknown: bool) -> Bools:
    """`unknown` is the answer where the row names neither its country nor that country's currency."""
    by_country = np.where(book.given("country"), _by_pair(book, rulebook, bool), unknown)
    return np.where(
        book.given("local_currency"), book.codes("local_currency") == currencies(book, rulebook), by_country
    )


def _by_pair(book: TableView, rulebook: Rulebook, counts: Callable[[str], bool]) -> Bools:
    if not book.has("country"):
        return book.nowhere()
    pairs = np.maximum(book.codes("country"), 0) << _CODE_BITS | currencies(book, rulebook)
    distinct, places = np.unique(pairs, return_inverse=True)
    texts = [map(code_text, divmod(pair, 2**_CODE_BITS)) for pair in distinct.tolist()]
    own = [counts(country) and is_own_currency(country, currency, rulebook.terms.as_of) for country, currency in texts]
    found: Bools = np.array(own, dtype=np.bool_)[places]
    return found
