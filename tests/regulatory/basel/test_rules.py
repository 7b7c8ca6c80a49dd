"""The regimes' tables."""

import pytest

from tailcap.core.rules import map_rules
from tailcap.regulatory.basel import REGIMES


@pytest.mark.parametrize(("regime", "text"), [("crr", "CRR"), ("crr3", "CRR3")])
def test_each_eu_regime_cites_only_its_own_text_and_the_directive(regime, text):
    """`crr3` takes over the rules that the amendment left alone, and must cite them as its own."""
    texts = set()
    map_rules(REGIMES[regime], lambda rule: texts.add(rule.source.partition(",")[0]))
    assert texts == {text, "CRD"}
