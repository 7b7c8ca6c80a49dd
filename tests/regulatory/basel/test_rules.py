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


def test_crr3_rules_are_not_checked_where_the_official_copy_lacks_the_paragraph():
    lacking = ("122(2)", "127(3)", "128", "153(2)", "159", "160(1)", "160(1a)", "161(5)", "162(1)", "222", "495a")
    trust = {(rule.source.removeprefix("CRR3, Article "), rule.trust) for rule in rules_in(REGIMES["crr3"])}
    assert {each for each in trust if each[0] in lacking} == {(article, "second_hand") for article in lacking}
