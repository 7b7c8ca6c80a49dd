"""Cuts exposures into parts with weights of their own, and adds the parts up again."""

from dataclasses import dataclass

import numpy as np

from tailcap.numerics.arrays import Array, Floats, Ints, or_zero
from tailcap.regulatory.basel.obligors import CLASS
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.standardised.claims import defaulted_weights
from tailcap.regulatory.basel.workings import ROUNDING, Workings, share_of, summed
from tailcap.tables.view import TableView

PART_KINDS = ("own", "property", "deducted", "substituted")
OWN, PROPERTY, DEDUCTED, SUBSTITUTED = range(len(PART_KINDS))


@dataclass(frozen=True)
class Layer:
    """A share of each of some exposures, with one weight, before protection."""

    name: str
    share: Floats
    weight: Floats


def own_layers(work: Workings, at: Ints) -> list[Layer]:
    """The rest first, then what property secures."""
    slices = [
        Layer(name, or_zero(work.get(f"{name}_share", at)), or_zero(work.get(f"{name}_weight", at)))
        for name in ("secured", "upper")
        if f"{name}_share" in work
    ]
    rest = np.ones(at.size) - sum(each.share for each in slices)
    return [Layer("rest", np.where(rest > ROUNDING, rest, 0), work.get("weight", at)), *slices]


def own_weight(work: Workings, at: Ints) -> Floats:
    """The mean weight of these rows before protection."""
    return sum((layer.share * layer.weight for layer in own_layers(work, at)), np.zeros(at.size))


def own_parts(book: TableView, work: Workings, rulebook: Rulebook, at: Ints, cut_out: Floats) -> list[dict[str, Array]]:
    """What is left of each layer of these rows once the share `cut_out` is gone. The highest weight goes first."""
    layers, ead = own_layers(work, at), work.get("ead", at)
    parts = []
    for place, layer in enumerate(layers):
        ahead = sum(
            other.share * (other.weight >= layer.weight if each < place else other.weight > layer.weight)
            for each, other in enumerate(layers)
        )
        left = layer.share - np.clip(cut_out - ahead, 0, layer.share)
        share = np.where(left > ROUNDING, left, 0)
        part = {
            "row": at,
            "share": share,
            "ead": ead * share,
            "weight": layer.weight,
            "approach": work.get("approach", at),
        }
        parts.append(part | (_rest(book, work, rulebook, at, part) if place == 0 else _secured(work, at, layer.name)))
    return parts


def _rest(book: TableView, work: Workings, rulebook: Rulebook, at: Ints, part: dict[str, Array]) -> dict[str, Array]:
    weight, citation = part["weight"].copy(), work.get("weight_rule", at)
    # Provisions are set against the unsecured part, which protection has just made smaller.
    again = work.get("by_provisions", at, False)
    if again.any():
        fresh = defaulted_weights(book.take(at[again]), rulebook, work.get("ccf", at[again]), part["ead"][again])
        weight[again], citation[again] = fresh.values, fresh.citation
    split = work.get("secured_share", at) > 0
    return {
        "kind": np.full(at.size, OWN, dtype=np.int8),
        "weight": weight,
        "rule": citation,
        "reporting_class": np.where(split, work.get("rest_class", at, np.int8(0)), work.get("reporting_class", at)),
        **{name: work.get(name, at) for name in ("loss", "pd", "lgd", "maturity") if name in work},
    }


def _secured(work: Workings, at: Ints, name: str) -> dict[str, Array]:
    classes = work.get("reporting_class", at)
    return {
        "kind": np.full(at.size, PROPERTY, dtype=np.int8),
        "rule": work.get(f"{name}_rule", at),
        "reporting_class": np.where(classes == CLASS["default"], classes, np.int8(CLASS["mortgage"])),
        "loss": np.zeros(at.size),
    }


def add_up(parts: Workings, work: Workings, at: Ints) -> None:
    """Give these rows the exposure value of their parts, and the mean of their weights and loss rates."""
    row, ead = parts["row"], parts["ead"]

    def by_row(values: Floats) -> Floats:
        return summed(row, values, work.size)[at]

    whole = by_row(ead)
    own = parts["kind"] != DEDUCTED
    nominal_weight = share_of(
        by_row(parts["share"] * own * parts["weight"]), by_row(parts["share"] * own), work.get("weight", at)
    )
    largest = np.zeros(work.size)
    np.maximum.at(largest, row, (parts["kind"] == PROPERTY) * parts["share"])
    named = (parts["kind"] == OWN) & (largest[row] == 0)
    work.put(row[named], weight_rule=parts["rule"][named])
    named = (parts["kind"] == PROPERTY) & (parts["share"] == largest[row])
    work.put(row[named], weight_rule=parts["rule"][named])
    work.put(
        at,
        ead=whole,
        weight=share_of(by_row(ead * parts["weight"]), whole, nominal_weight),
        loss=share_of(by_row(ead * parts["loss"]), whole, work.get("loss", at)),
    )
