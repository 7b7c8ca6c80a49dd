"""What each holding is: its instrument, value, step, name and currency."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.portfolio.columns.solvency2 import INSTRUMENTS, UNDERLYINGS
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2 import cic
from tailcap.regulatory.solvency2.audit import Audit
from tailcap.regulatory.solvency2.rules import DefaultRules, SpreadRules
from tailcap.regulatory.solvency2.steps import holding_steps

SECURITISATIONS = ("securitisation", "resecuritisation")
DEBT = ("bond", "loan", "covered_bond", "term_deposit", *SECURITISATIONS)
DERIVATIVES = ("swap", "derivative", "credit_derivative")
COMMITMENTS = ("commitment", "letter_of_credit")

Codes = NDArray[np.int16]


class Coded:
    """A column of a few distinct texts, as places in `choices`. −1 is none."""

    def __init__(self, codes: NDArray[np.integer], choices: Sequence[str]) -> None:
        self.codes: Codes = codes.astype(np.int16)  # small codes compare many times faster
        self.choices = choices

    def are(self, *wanted: str) -> Bools:
        found = np.zeros(self.codes.size, dtype=np.bool_)
        for choice in set(wanted).intersection(self.choices):
            found |= self.codes == self.choices.index(choice)
        return found

    def otherwise(self, choice: str, where: Bools | bool = True) -> "Coded":
        """With `choice` in the rows of `where` that have none."""
        missing = (self.codes < 0) & where
        return Coded(np.where(missing, self.choices.index(choice), self.codes), self.choices) if missing.any() else self


@dataclass(frozen=True, kw_only=True)
class Holdings:
    portfolio: Portfolio
    cic: cic.Cic
    instrument: Coded
    exposure_class: Coded
    underlying: Coded
    currency: Coded
    value: Floats
    """Negative for a liability."""
    promised: Floats
    """Commitments given, less their value."""
    borne: Bools
    """Whether the undertaking's own funds bear the risk."""
    held: Bools
    """Borne, and not owed."""
    step: Ints
    name: Ints
    names: pl.Series
    """The single names, in no particular order."""

    def __len__(self) -> int:
        return self.value.size

    @cached_property
    def zeros(self) -> Floats:
        """One read-only array for every figure that no row has. Fresh memory is most of a large book's time."""
        zeros = np.zeros(len(self))
        zeros.flags.writeable = False
        return zeros

    @cached_property
    def blanks(self) -> Floats:
        """Likewise, of NaN."""
        return np.broadcast_to(np.nan, len(self))

    def assets(self, *instruments: str) -> Bools:
        return self.held & self.instrument.are(*instruments)

    def derivatives_on(self, *underlyings: str) -> Bools:
        """The derivatives whose position in such an underlying is known."""
        known = self.borne & self.portfolio.given("market_exposure")
        return known & self.underlying.are(*underlyings) if known.any() else known


def read_holdings(portfolio: Portfolio, routing: Mapping[str, str], rules: SpreadRules, audit: Audit) -> Holdings:
    codes = cic.Cic(portfolio)
    exposure_class = _coded(portfolio, "exposure_class", EXPOSURE_CLASSES, codes, cic.EXPOSURE_CLASS)
    instrument = instruments(portfolio, codes, routing, audit)
    instrument, value, promised = values(portfolio, instrument, audit)
    audit.raise_errors()
    borne = _borne(portfolio, audit)
    sts = portfolio.flags("sts") & instrument.are("securitisation")
    name, names = _single_names(portfolio)
    return Holdings(
        portfolio=portfolio,
        cic=codes,
        instrument=instrument,
        exposure_class=exposure_class,
        underlying=_underlyings(portfolio, instrument, codes, borne, audit),
        currency=_currencies(portfolio, audit),
        value=value,
        promised=promised if borne.all() else promised * borne,
        borne=borne,
        held=borne & _owned(instrument, value, audit),
        step=holding_steps(portfolio, instrument.are(*SECURITISATIONS), sts, rules, audit),
        name=name,
        names=names,
    )


def instruments(portfolio: Portfolio, codes: cic.Cic, routing: Mapping[str, str], audit: Audit) -> Coded:
    """`instrument`, else that of the CIC, else that of the exposure class, else a bond."""
    instrument = _coded(portfolio, "instrument", INSTRUMENTS, codes, {**cic.INSTRUMENT.value, **routing})
    if codes.given.any():
        routed, texts = codes.given & ~portfolio.given("instrument"), portfolio.text("cic")
        malformed = codes.malformed()
        audit.cite(cic.INSTRUMENT, routed)
        audit.error("invalid_value", "This is no CIC, such as DE21.", malformed, column="cic", values=texts)
        audit.error(
            "no_module",
            "A holding with this CIC fits no module.",
            routed & ~malformed & (instrument.codes < 0),
            column="cic",
            values=texts,
            remedy="Give its instrument, in the column of that name or in cic_routing. Other assets are equity.",
        )
    classes = Coded(portfolio.codes("exposure_class").astype(np.int64), EXPOSURE_CLASSES)
    instrument = instrument.otherwise("equity", classes.are("equity"))
    return instrument.otherwise("loan", classes.are("retail_mortgage", "retail_qrre", "retail_other")).otherwise("bond")


def _coded(
    portfolio: Portfolio, column: str, choices: Sequence[str], codes: cic.Cic, by_cic: Mapping[str, str | None]
) -> Coded:
    given = portfolio.codes(column).astype(np.int64)
    return Coded(np.where(given < 0, codes.places(by_cic, choices), given) if codes.given.any() else given, choices)


def values(portfolio: Portfolio, instrument: Coded, audit: Audit) -> tuple[Coded, Floats, Floats]:
    """A facility is a loan of what is drawn, and a commitment of the rest."""
    commitment = instrument.are(*COMMITMENTS)
    drawn = commitment & (portfolio.numbers("drawn") > 0)
    pure = commitment & ~drawn
    # Where `ead` serves as the value, it has the undrawn part in it already.
    apart = portfolio.given("market_value") | ~portfolio.given("ead")
    unused = portfolio.given("undrawn") & apart
    undrawn_only = unused & ~portfolio.given("drawn") & ~portfolio.given("market_value")
    # A derivative's nominal says nothing about its value.
    derivative = instrument.are(*DERIVATIVES)
    unvalued = derivative & ~portfolio.given("market_value") & ~portfolio.given("ead")
    inputs.require(portfolio, audit, "market_value", unvalued, "Give the derivative's value, even if it is 0.")
    value = inputs.market_value(portfolio, audit, ~(pure | undrawn_only | unvalued))
    promised = np.broadcast_to(0.0, len(portfolio))
    if (commitment | unused).any():
        rest = np.where(drawn & apart, np.fmax(portfolio.numbers("nominal") - portfolio.numbers("drawn"), 0), 0)
        promised = np.where(unused, portfolio.numbers("undrawn"), rest)
        promised = np.where(pure, _commitment_lgd(portfolio, pure, audit), promised)
        cancellable = (promised > 0) & portfolio.among("facility", "cancellable")
        audit.warn("cancellable", "A commitment that can be cancelled at will has no charge.", cancellable)
        promised[cancellable] = 0
        message = "An undrawn amount is a commitment given, and so a type 1 exposure."
        audit.warn("undrawn_is_commitment", message, ~pure & (promised > 0))
        value = np.where(pure | undrawn_only, 0, value)
        instrument = Coded(np.where(drawn, INSTRUMENTS.index("loan"), instrument.codes), INSTRUMENTS)
    liability = instrument.are("liability")
    return instrument, np.where(liability, -np.abs(value), value) if liability.any() else value, promised


def _commitment_lgd(portfolio: Portfolio, commitment: Bools, audit: Audit) -> Floats:
    """Article 192(5): the nominal less the value at which the commitment already stands in the books."""
    nominal = portfolio.numbers("undrawn")
    for column in ("nominal", "ead"):
        nominal = np.where(np.isnan(nominal), portfolio.numbers(column), nominal)
    inputs.require(portfolio, audit, "nominal", commitment & np.isnan(nominal), "Give nominal or undrawn.")
    lgd: Floats = np.maximum(nominal - np.abs(portfolio.numbers("market_value", 0)), 0)
    message = "A commitment's market_value is as large as its nominal, which leaves nothing to lose."
    audit.warn("commitment_fully_valued", message, commitment & (lgd == 0) & (nominal > 0))
    return lgd


def risk_adjusted_collateral(portfolio: Portfolio, rows: Bools, rules: DefaultRules, audit: Audit) -> Floats:
    """Article 197, for `rows`. A market value takes the simplification of Article 112."""
    value = portfolio.numbers("collateral_value", 0)
    assumed = rows & (value > 0) & ~portfolio.given("collateral_basis")
    audit.warn("collateral_as_given", "collateral_value is taken to be risk-adjusted already (Article 197).", assumed)
    basis = portfolio.codes("collateral_basis", "risk_adjusted").astype(np.int64)
    adjusted: Floats = value * np.array([1, *audit.cite(rules.simplified_collateral, rows & (basis > 0))])[basis]
    return adjusted


def _borne(portfolio: Portfolio, audit: Audit) -> Bools:
    linked, deducted = portfolio.flags("unit_linked"), portfolio.flags("deducted_participation")
    audit.label("unit_linked", "Article 184(2)", linked)
    audit.label("deducted_participation", "Articles 68 and 184(2)", deducted)
    audit.warn("unit_linked", "Policyholders bear this holding's risk, so it has no charge.", linked)
    audit.warn("deducted", "This holding is deducted from own funds, so it has no charge.", deducted)
    return ~(linked | deducted)


def _owned(instrument: Coded, value: Floats, audit: Audit) -> Bools:
    liability = instrument.are("liability")
    short = (value < 0) & ~instrument.are(*DERIVATIVES, "reinsurance", "liability")
    audit.warn(
        "negative_value", "A negative value is a liability: it counts in interest and currency risk only.", short
    )
    audit.label("liability", None, liability | short)
    owned: Bools = ~(liability | short)
    return owned


def _underlyings(portfolio: Portfolio, instrument: Coded, codes: cic.Cic, borne: Bools, audit: Audit) -> Coded:
    derivative = instrument.are("swap", "derivative")
    if not derivative.any():
        return Coded(np.broadcast_to(-1, len(portfolio)), UNDERLYINGS)
    found = _coded(portfolio, "underlying", UNDERLYINGS, codes, cic.UNDERLYING)
    underlying = Coded(np.where(derivative, found.codes, -1), UNDERLYINGS).otherwise("interest", instrument.are("swap"))
    exposed = derivative & borne & portfolio.given("market_exposure")
    message = "A derivative with no market_exposure has counterparty risk only: its market risk is not in the charge."
    audit.warn("derivative_without_exposure", message, derivative & borne & ~exposed)
    audit.warn("linear_derivative", "A derivative moves in line with its market_exposure, with no convexity.", exposed)
    offsets = exposed & underlying.are("interest", "currency") & (portfolio.numbers("market_exposure") < 0)
    message = "A short position in rates or a currency counts in full, though it is not marked as a qualifying_hedge."
    audit.warn("hedge_assumed", message, offsets & ~portfolio.flags("qualifying_hedge"))
    unknown = exposed & (underlying.codes < 0) & (portfolio.numbers("market_exposure") != 0)
    remedy = f"Give underlying: one of {', '.join(UNDERLYINGS)}."
    audit.error("no_module", "This derivative's position fits no module.", unknown, column="underlying", remedy=remedy)
    return underlying


def _currencies(portfolio: Portfolio, audit: Audit) -> Coded:
    """The portfolio's own currency comes first."""
    local = portfolio.terms.currency
    if not portfolio.given("currency").any():
        return Coded(np.broadcast_to(0, len(portfolio)), (local,))
    texts = portfolio.text("currency", local)
    found = {text.strip().upper() for text in texts.unique()}
    places = {code: at for at, code in enumerate([local, *sorted(filter(_is_currency, found - {local}))])}
    codes = map_text(texts, lambda text: places.get(text.strip().upper()))
    message = "This is no currency code, such as EUR."
    audit.error("invalid_value", message, np.isnan(codes), column="currency", values=texts)
    message = "currency is missing, and is taken to be the portfolio's."
    audit.warn("currency_derived", message, ~portfolio.given("currency"))
    return Coded(np.nan_to_num(codes).astype(np.int16), tuple(places))


def _is_currency(code: str) -> bool:
    return re.fullmatch(r"[A-Z]{3}", code) is not None


def _single_names(portfolio: Portfolio) -> tuple[Ints, pl.Series]:
    """Each row's place among the names, and the names. If no two rows share one, they stay in the rows' order."""
    ids, rows = portfolio.group_ids().alias("name"), np.arange(len(portfolio))
    if not (portfolio.given("group_id").any() or portfolio.given("obligor_id").any()):
        return rows, ids
    chosen = _one_row_per_text(ids)
    stands_for_name = chosen == rows
    return (np.cumsum(stands_for_name) - 1)[chosen], ids.filter(stands_for_name)


def _one_row_per_text(texts: pl.Series, seed: int = 0) -> Ints:
    """For each row, the row that stands for all those with its text.

    Rows write their numbers to the slots of their hashes. Those whose slot another text took try again with a new
    hash. That takes linear time, which Polars' ranks, joins and casts of many distinct texts do not.
    """
    slots = np.empty(1 << texts.len().bit_length(), dtype=np.int32)
    slot = texts.hash(seed).to_numpy().view(np.int64) & (slots.size - 1)
    slots[slot] = np.arange(texts.len(), dtype=np.int32)
    chosen: NDArray[np.int32] = slots[slot]
    ousted = np.flatnonzero((texts.gather(chosen) != texts).to_numpy())
    if ousted.size:
        chosen[ousted] = ousted[_one_row_per_text(texts.gather(ousted), seed + 1)]
    return chosen.astype(np.int64)
