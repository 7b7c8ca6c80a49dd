"""The regimes' tables."""

from dataclasses import is_dataclass

import pytest

from tailcap.core.rules import Rule
from tailcap.regulatory.basel import REGIMES


def rules_in(table):
    if isinstance(table, Rule):
        return [table]
    return [rule for part in vars(table).values() for rule in rules_in(part)] if is_dataclass(table) else []


@pytest.mark.parametrize(("regime", "text"), [("crr", "CRR"), ("crr3", "CRR3")])
def test_each_eu_regime_cites_only_its_own_text_and_the_directive(regime, text):
    assert {rule.source.partition(",")[0] for rule in rules_in(REGIMES[regime])} == {text, "CRD"}
