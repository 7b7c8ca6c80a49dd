"""The way from a book to each row's RWA: first all that can refuse a row, then the arithmetic."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from tailcap.core.context import Context
from tailcap.numerics.arrays import Array, Codes, Floats, Ints, or_zero
from tailcap.regulatory.basel import parts as cutting
from tailcap.regulatory.basel.approaches import ADVANCED, STANDARDISED, all_standardised
from tailcap.regulatory.basel.factors import put_factors
from tailcap.regulatory.basel.irb import weights as irb
from tailcap.regulatory.basel.mitigation import baskets
from tailcap.regulatory.basel.mitigation.cover import Cover, cover
from tailcap.regulatory.basel.mitigation.links import link_protections
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.standardised import weights as standardised
from tailcap.regulatory.basel.tables import ProtectionTable
from tailcap.regulatory.basel.workings import Workings, joined, summed
from tailcap.tables.view import TableView


@dataclass(frozen=True)
class Draft:
    """A book that the regime accepts, with each row's inputs as the rules set them."""

    book: TableView
    rulebook: Rulebook
    work: Workings
    floor_work: Workings | None
    """The same book with every row standardised, if the output floor needs it."""
    links: Workings | None


@dataclass(frozen=True)
class Assessment:
    work: Workings
    """With each row's final `ead`, `weight`, `factor`, `rwa` and `expected_loss`."""
    parts: Workings | None
    """Of the rows that are split or protected."""
    cover: Cover | None


def draft(
    book: TableView,
    rulebook: Rulebook,
    approach: Codes,
    context: Context,
    *,
    floored: bool = False,
    protections: ProtectionTable | None = None,
) -> Draft:
    """What is refused goes to `scope`, which the caller checks. `floored` asks for the standardised figures too."""
    work, unmodelled = Workings(book.size), approach == STANDARDISED
    if book.has("sold_basket_id", "sold_basket_rank"):
        baskets.put_sold_ranks(book, work)
    if unmodelled.any():
        _put_standardised(book.where(unmodelled), rulebook, work, inside_floor=False)
    floor_work = None
    if not unmodelled.all():
        modelled = book.where(~unmodelled)
        if floored:
            floor_work = work.fork()
            floor_work.put(None, approach=all_standardised(book))
            _put_standardised(modelled.with_prefix("For the output floor: "), rulebook, floor_work, inside_floor=True)
        irb.put_inputs(modelled, rulebook, approach[~unmodelled], work)
        put_factors(modelled, rulebook, ~modelled.nowhere(), work)
    work.put(None, approach=approach)
    links = link_protections(book, rulebook, work, unmodelled | floored, protections, context)
    return Draft(book, rulebook, work, floor_work, links)


def assess(accepted: Draft) -> Assessment:
    work = accepted.work.copy()
    irb.put_weights(work)
    assessment = _mitigated(accepted.book, accepted.rulebook, work, accepted.links)
    if "lgd_floor" in work:
        raised = (work["approach"] == ADVANCED) & (work["lgd_given"] < work["lgd_floor"])
        accepted.book.warn("lgd_floored", "The LGD was raised to the regime's floor.", raised)
    return assessment


def assess_standardised(accepted: Draft) -> Assessment | None:
    """The book as the output floor sees it. None if that was not asked for, or no row is modelled."""
    if accepted.floor_work is None:
        return None
    return _mitigated(accepted.book.muted(), accepted.rulebook, accepted.floor_work.copy(), accepted.links)


def _put_standardised(book: TableView, rulebook: Rulebook, work: Workings, *, inside_floor: bool) -> None:
    eligible = standardised.put_weights(book, rulebook, work, inside_floor=inside_floor)
    put_factors(book.muted() if inside_floor else book, rulebook, eligible, work)


def _mitigated(book: TableView, rulebook: Rulebook, work: Workings, links: Workings | None) -> Assessment:
    factor = _factors(work)
    work.put(None, loss=or_zero(work["loss"]) if "loss" in work else np.zeros(work.size))  # IRB rows alone have one
    parts = covering = None
    if links is not None or "secured_share" in work:
        divided, batches = work.get("secured_share") > 0, []
        cut_out: Floats = np.zeros(work.size)
        if links is not None:
            _put_unmitigated(work, links["row"], factor)
            covering = cover(book, links, work, rulebook)
            batches.append(_covered_parts(links, covering, work))
            cut_out = summed(links["row"], covering.share, work.size)
            divided |= cut_out > 0
        if divided.any():
            at = np.flatnonzero(divided)
            parts = joined([*cutting.own_parts(book, work, rulebook, at, cut_out[at]), *batches], keep="share")
            cutting.add_up(parts, work, at)
    if (scale := baskets.sold_scale(work, rulebook)) is not None:
        citation = np.where(scale.citation > 0, scale.citation, work["weight_rule"])
        work.put(None, weight=work["weight"] * scale.values, loss=work["loss"] * scale.values, weight_rule=citation)
        if parts is not None:
            of_part = scale.values[parts["row"]]
            parts.put(None, weight=parts["weight"] * of_part, loss=parts["loss"] * of_part)
    rwa = work["ead"] * work["weight"]
    if factor is not None:
        rwa *= factor
        work.put(None, factor=factor)
    work.put(None, rwa=rwa, expected_loss=work["ead"] * work["loss"])
    rulebook.trace.record([values for name, values in work.columns.items() if name.endswith("_rule")])
    return Assessment(work, parts, covering)


def _factors(work: Workings) -> Floats | None:
    factors = [np.fmin(work[name], 1) for name in ("sme_factor", "infrastructure_factor") if name in work]
    return reduce(np.multiply, factors) if factors else None


def _put_unmitigated(work: Workings, rows: Ints, factor: Floats | None) -> None:
    rwa = work.get("ead", rows) * cutting.own_weight(work, rows)
    work.put(rows, unmitigated_rwa=rwa if factor is None else rwa * factor[rows])


def _covered_parts(links: Workings, covering: Cover, work: Workings) -> dict[str, Array]:
    row, deducted = links["row"], covering.parts.get("deducted", absent=False)
    ead = work.get("ead", row)
    if "unfloored_ead" in work:  # no input floor touches what a sovereign guarantees
        unfloored = work.get("unfloored_ead", row)
        ead = np.where(links.get("sovereign", absent=False) & ~np.isnan(unfloored), unfloored, ead)
    for links_at in (covering.covered == 0, covering.covered > 0):  # a row cites a protection that it uses, if it can
        work.put(row[links_at], mitigation_rule=covering.parts["rule"][links_at])
    return covering.parts.columns | {
        "row": row,
        "kind": np.where(deducted, np.int8(cutting.DEDUCTED), np.int8(cutting.SUBSTITUTED)),
        "share": covering.share,
        "ead": ead * covering.share * ~deducted,
        "reporting_class": np.where(deducted, work.get("reporting_class", row), covering.parts["reporting_class"]),
    }
