"""The API's names as words for people. The dashboard reads the same vocabulary."""

import json
import re
from pathlib import Path

from tailcap.catalogue import CALCULATIONS, QUERIES

STATIC = Path(__file__).with_name("static")
_OPERATIONS = (*CALCULATIONS.values(), *QUERIES.values())
VOCABULARY: dict[str, dict[str, str]] = json.loads((STATIC / "vocabulary.json").read_text(encoding="utf-8")) | {
    "models": {each.name: each.title for each in _OPERATIONS if each.title}
}
"""The words for field names and their parts, and the titles that the models declare."""


def label(name: str) -> str:
    """Return a field's name in words, such as `Expected loss` for `expected_loss`."""
    words = (VOCABULARY["words"].get(word, word) for word in re.split("[_-]", name))
    text = VOCABULARY["names"].get(name) or " ".join(words)
    return text[:1].upper() + text[1:]


def model_title(model: str) -> str:
    """Return the title that a model declares, or else its name in words."""
    return VOCABULARY["models"].get(model) or label(model.rpartition("/")[2])
