"""The rule trace that Basel and Solvency II share, on rules that are made up here."""

import numpy as np
import pytest

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.rules import Rule
from tailcap.regulatory.trace import RuleTrace, TracedValues

CHECKED, SECOND_HAND = Rule(1.0, "Article 1"), Rule(2.0, "Article 2", "second_hand")
FROM_MEMORY = Rule(3.0, "Article 3", "memory")


@pytest.mark.parametrize("warn", [False, True])
def test_an_unverified_rule_counts_only_if_a_row_cites_it_in_the_end(warn):
    trace, weight = RuleTrace(Diagnostics(), warn_unverified=warn), TracedValues.blank(2)
    for rule, where in ((FROM_MEMORY, [True, False]), (CHECKED, [True, True]), (SECOND_HAND, [False, True])):
        weight.put(np.array(where), rule.value, trace.cite("weight", rule))
    trace.record([weight.citation])
    assert trace.unverified == {"Article 2": "second_hand"}
    assert [(each.code, each.rows) for each in trace.diagnostics.warnings] == [("unverified_rule", (2,))] * warn


def test_a_row_keeps_the_first_treatment_that_applies_to_it():
    trace = RuleTrace(Diagnostics(), 3, warn_unverified=True)
    assert trace.apply("exempt", CHECKED, np.array([True, False, False])) == 1
    assert trace.apply("bond", SECOND_HAND, np.array([True, True, False])) == 2
    treatments = [None, *trace.citations]
    assert [treatments[code] for code in trace.treatment] == [("exempt", "Article 1"), ("bond", "Article 2"), None]
