"""Gives a new loan what the portfolio and its bookings already know of its obligor and its guarantor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.ratings import agency_notch, normalise_rating
from tailcap.portfolio.marginal import KnownObligor, reject_defaulted_obligor
from tailcap.pricing.capital.claims import FACTOR_COLUMNS, Parties
from tailcap.pricing.capital.runs import ReferenceRun
from tailcap.pricing.live_portfolio import LivePortfolio, read_cell

OBLIGOR_COLUMNS = ("group_id", "sector", "country")
"""The columns that limits read from a loan's obligor, if the loan lacks them."""


@dataclass(frozen=True)
class ObligorLookup:
    """Looks obligors up in a live portfolio, and in its loss model's run if the capital comes from one."""

    live: LivePortfolio
    reference: ReferenceRun | None
    columns: Sequence[str]
    """Those of OBLIGOR_COLUMNS that are needed."""
    may_rerate: bool

    def identify(
        self, given: Mapping[str, Any], diagnostics: Diagnostics
    ) -> tuple[dict[str, Any], dict[str, Any], Parties]:
        """Return a loan's values with the run's PDs, the `columns` that it takes from its obligor, and its parties."""
        values, id = dict(given), given.get("obligor_id")
        known = None if id is None else self._find_obligor(id)
        inherited = {} if id is None else self._read_columns(id, given, diagnostics)
        if id is not None:
            self._check_default(id, known, diagnostics)
        fields = self._find_factor(id, given) | {name: inherited[name] for name in inherited.keys() & {"group_id"}}
        parties = Parties(obligor_fields=fields)
        if self.reference is None:
            return values, inherited, parties
        self._warn_of_group(given, inherited, diagnostics)
        if known is not None:
            rerated = self._take_grade(values, known, diagnostics)
            parties = replace(parties, obligor_ead=known.ead, rerated=rerated)
        elif id is not None:
            message = "Neither the run nor a booking has this obligor_id, so it counts as a new obligor."
            diagnostics.warn("new_obligor", message)
        if values.get("guarantee_amount") and "guarantor_id" in values:
            parties = self._add_guarantor(parties, values, read_cell(inherited | values, "group_id"), diagnostics)
        return values, inherited, parties

    @property
    def _groups_default(self) -> bool:
        return self.reference is not None and self.reference.run.parameters.group_default

    def _find_obligor(self, id: str) -> KnownObligor | None:
        """Return an obligor's PD, rating and EAD in the run, after its bookings."""
        if self.reference is None:
            return None
        known, claims = self.reference.model.known_obligor(self.reference.run, id), self.live.find_claims(id)
        if not claims or (known is not None and known.pd >= 1):
            return known
        known = known or KnownObligor(claims[0].fields["pd"], claims[0].fields.get("rating"), 0)
        if rerated := next((each.fields for each in claims[::-1] if each.fields["rerated"]), None):
            known = replace(known, pd=rerated["pd"], rating=rerated.get("rating"))
        return replace(known, ead=known.ead + sum(each.fields["ead"] + each.fields["secured"] for each in claims))

    def _find_factor(self, id: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the factor of an obligor's first booking, so that a later one keeps it if the first is cancelled."""
        claims = () if id is None or given.keys() & set(FACTOR_COLUMNS[:2]) else self.live.find_claims(id)
        return {name: each.fields[name] for each in claims[:1] for name in FACTOR_COLUMNS if name in each.fields}

    def _check_default(self, id: str, known: KnownObligor | None, diagnostics: Diagnostics) -> None:
        if known is not None:
            wholly, partly = known.pd >= 1, known.partly_defaulted
        else:
            partly = self.live.has_defaults(id)
            wholly = partly and not self.live.performing()[self.live.keys("obligor_id").find_rows(id)].any()
        if wholly:
            reject_defaulted_obligor(id)
        if partly:
            message = "Another exposure of this obligor is in default, and the loan still counts as performing."
            diagnostics.warn("obligor_partly_defaulted", message, severity="high")

    def _read_columns(self, id: str, given: Mapping[str, Any], diagnostics: Diagnostics) -> dict[str, Any]:
        """Return the `columns` that the loan lacks, and on which its obligor's exposures agree."""
        inherited = {}
        for name in (name for name in self.columns if name in self.live.headers):
            keys, held = self.live.keys(name), self._list_values(id, name)
            if name not in given and len(held) == 1:
                [inherited[name]] = held.values()
            elif name == "group_id" and held and keys.to_key(given.get(name)) not in held:
                message = f"The portfolio and its bookings have this obligor in the group {' and '.join(held)}."
                remedy = "Name one of them." if len(held) > 1 else "Leave group_id out, or amend the portfolio."
                raise InputError.of("obligor_disagrees", message, column=name, value=given.get(name), remedy=remedy)
            elif name in given and held and keys.to_key(given[name]) not in held:
                message = f"The obligor's other exposures have another {name}, and limits count the loan under its own."
                diagnostics.warn("obligor_differs", message, severity="high")
        return inherited

    def _list_values(self, id: str, name: str) -> dict[str, str]:
        """Return the values, by their keys, that an obligor's exposures and bookings have in a column."""
        keys, rows = self.live.keys(name), self.live.keys("obligor_id").find_rows(id)
        cells = [keys.cells.item(rows.item())] if rows.size == 1 else keys.cells.gather(rows).unique().sort().to_list()
        booked = (each.booking for each in self.live.find_claims(id) if not each.is_guarantee)
        cells += [self.live.read_booked_columns(each, [name]).get(name) for each in booked]
        return {keys.to_key(cell): cell for cell in cells if cell is not None}

    def _warn_of_group(self, given: Mapping[str, Any], inherited: Mapping[str, Any], diagnostics: Diagnostics) -> None:
        if (group := given.get("group_id", inherited.get("group_id"))) in (None, given.get("obligor_id")):
            return
        if not self._groups_default:
            message = "The run lacks group_default, so the capital takes no account of the obligor's group."
            diagnostics.warn("group_not_in_capital", message)
        elif not self.live.has_value("group_id", group):
            diagnostics.warn(
                "new_group", "Neither the run nor a booking has this group_id, so it counts as a new group."
            )

    def _take_grade(self, values: dict[str, Any], known: KnownObligor, diagnostics: Diagnostics) -> bool:
        """Give the loan its obligor's PD and rating, unless its own replace them. Return whether they do."""
        held = {name: value for name in ("pd", "rating") if (value := getattr(known, name)) is not None}
        differing = [name for name in held if name in values and not _values_agree(values[name], held[name])]
        if self.may_rerate and (differing or (values.keys() & {"pd", "rating"} == {"rating"} and known.rating is None)):
            message = f"The obligor had a PD of {known.pd:.3%}, and now has this loan's grade on its exposures."
            diagnostics.warn("obligor_rerated", f"{message} The price covers the capital of this loan alone.")
            return True
        for name in differing:
            message = f"In the run, with its bookings, this obligor's {name} is {held[name]}."
            remedy = f"An obligor's exposures default together, so leave {name} out, or set rerate to replace it."
            raise InputError.of("obligor_disagrees", message, column=name, value=values[name], remedy=remedy)
        for name in (name for name in held if name not in values):
            values[name] = held[name]
            diagnostics.warn(f"{name}_derived", f"{name} is missing, and comes from the obligor's other exposures.")
        return False

    def _add_guarantor(
        self, parties: Parties, values: dict[str, Any], group: object, diagnostics: Diagnostics
    ) -> Parties:
        """Give the loan its guarantor's PD, if the run or a booking has one."""
        if (known := self._find_obligor(id := values["guarantor_id"])) is None:
            return parties
        if "guarantor_pd" not in values or not _values_agree(values["guarantor_pd"], known.pd):
            message = f"The guarantor is an obligor of the run, whose PD of {known.pd:.3%} is used as guarantor_pd."
            diagnostics.warn("guarantor_pd_replaced", message)
        values["guarantor_pd"] = known.pd
        groups = list(self._list_values(id, "group_id").values()) if self._groups_default else []
        if in_group := group in groups:
            message = (
                "The guarantor defaults with the obligor's group, so it lowers the expected loss and not the capital."
            )
            diagnostics.warn("guarantee_not_in_capital", message, severity="high")
        fields = self._find_factor(id, {}) | {"group_id": next(iter(groups), None)}
        return replace(parties, guarantor=known, guarantor_fields=fields, guarantor_in_group=in_group)


def _values_agree(given: float | str, known: float | str) -> bool:
    if isinstance(given, str) and isinstance(known, str):
        return (agency_notch(given) or normalise_rating(given)) == (agency_notch(known) or normalise_rating(known))
    return bool(np.isclose(given, known, rtol=1e-9, atol=0))
