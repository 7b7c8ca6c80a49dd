"""Parses a model's parameters from options: `--regime crr3 --confidence 0.99,0.999 --correlation @file.json`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typer


def parse_options(words: Sequence[str], schema: dict[str, Any]) -> tuple[list[str], dict[str, Any]]:
    """Return the positional arguments, and the options as a request. Values stay text for the service to parse."""
    positional: list[str] = []
    request: dict[str, Any] = {}
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if not word.startswith("--"):
            positional.append(word)
            continue
        name, has_value, text = word[2:].partition("=")
        *parents, name = name.replace("-", "_").split(".")
        field = {} if parents else schema["properties"].get(name, {})
        types = {each.get("type") for each in field.get("anyOf", [field])} - {"null"}
        if not has_value:
            stands_alone = types == {"boolean"} and rest[:1] not in (["true"], ["false"])
            if not stands_alone and (not rest or rest[0].startswith("--")):
                raise typer.BadParameter(f"{word} needs a value.")
            text = "true" if stands_alone else rest.pop(0)
        is_label = name.endswith("_id") and text.startswith("@")
        value = text if is_label else _parse_value(text, word, is_list="array" in types, may_be_single=len(types) > 1)
        _set_option(request, parents, name, value, word)
    return positional, request


def merge_options(request: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the request with the options applied. An option for a nested field leaves its siblings unchanged."""
    if not isinstance(request, dict):
        raise typer.BadParameter("--request must hold a JSON object.")
    nested = [
        name for name, value in options.items() if isinstance(value, dict) and isinstance(request.get(name), dict)
    ]
    return request | options | {name: merge_options(request[name], options[name]) for name in nested}


def load_json(text: str, option: str) -> Any:
    """Parse JSON text, or after `@` the file of that name."""
    try:
        return json.loads(Path(text[1:]).read_bytes() if text.startswith("@") else text)
    except (OSError, ValueError) as error:
        raise typer.BadParameter(f"{option}: {error}") from None


def _parse_value(text: str, option: str, *, is_list: bool, may_be_single: bool) -> Any:
    if text.startswith(("{", "[", "@")):
        return load_json(text, option)
    return text.split(",") if is_list and ("," in text or not may_be_single) else text


def _set_option(request: dict[str, Any], parents: Sequence[str], name: str, value: Any, option: str) -> None:
    for parent in parents:
        request = request.setdefault(parent, {})
        if not isinstance(request, dict):
            raise typer.BadParameter(f"{option}: {parent} is already given.")
    if isinstance(request.get(name), list) and isinstance(value, list):
        request[name] += value
    elif name in request:
        raise typer.BadParameter(f"{option} is given twice.")
    else:
        request[name] = value
