"""Reports the parameters that a request gave and that its method ignores."""

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names
from tailcap.core.schema import Schema


def warn_of_ignored_parameters(parameters: Schema, diagnostics: Diagnostics, reason: str, *names: str) -> None:
    """Warn that those of `names` that differ from their defaults change no figure, since `reason`."""
    fields = type(parameters).model_fields
    if given := [
        each for each in names if getattr(parameters, each) != fields[each].get_default(call_default_factory=True)
    ]:
        message = f"These parameters change no figure, since {reason}: {join_names(given)}."
        diagnostics.warn("parameters_not_used", message, severity="high")
