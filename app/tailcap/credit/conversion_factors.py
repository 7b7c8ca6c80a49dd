"""The Basel III standardised credit conversion factors, which also serve the models that have no regime."""

BASEL3_CCF = {
    "credit_substitute": 1.0,
    "forward_purchase": 1.0,
    "issuance_facility": 0.5,
    "performance_bond": 0.5,
    "commitment": 0.4,
    "trade": 0.2,
    "trade_guarantee": 0.5,
}
"""By `facility`, from CRE20.95–20.99."""
BASEL3_CANCELLABLE_CCF = 0.1
"""From CRE20.100. It stands apart, since other regimes phase it in."""
