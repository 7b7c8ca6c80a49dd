"""Whether a claim is in its obligor's own currency."""

from collections.abc import Callable

import numpy as np

from tailcap.credit.countries import EEA, UNION, code_text, is_own_currency, text_code
from tailcap.numerics.arrays import Array, Bools
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.tables.view import TableView

_CODE_BITS = 31


def currencies(view: TableView, rulebook: Rulebook) -> Array:
    """Return the code of each row's denomination, which by default is the portfolio's currency."""
    return np.where(view.given("currency"), view.codes("currency"), np.int64(text_code(rulebook.terms.currency)))


def in_eea_currency(view: TableView, rulebook: Rulebook) -> Bools:
    """Return where the obligor is in the EEA and the claim is in its state's currency."""
    return _in_own_currency(view, rulebook, lambda country: country in EEA or country == UNION)


def in_local_currency(view: TableView, rulebook: Rulebook, *, unknown: bool) -> Bools:
    """Return where a claim is in its obligor's currency, or `unknown` without `country` and `local_currency`."""
    by_country = np.where(view.given("country"), _in_own_currency(view, rulebook, bool), unknown)
    return np.where(
        view.given("local_currency"), view.codes("local_currency") == currencies(view, rulebook), by_country
    )


def _in_own_currency(view: TableView, rulebook: Rulebook, counts: Callable[[str], bool]) -> Bools:
    """Return where `counts` accepts the country and the claim is in that country's currency."""
    if not view.has("country"):
        return view.nowhere()
    pairs = np.maximum(view.codes("country"), 0) << _CODE_BITS | currencies(view, rulebook)
    distinct, places = np.unique(pairs, return_inverse=True)
    texts = [map(code_text, divmod(pair, 2**_CODE_BITS)) for pair in distinct.tolist()]
    own = [counts(country) and is_own_currency(country, currency, rulebook.terms.as_of) for country, currency in texts]
    found: Bools = np.array(own, dtype=np.bool_)[places]
    return found
