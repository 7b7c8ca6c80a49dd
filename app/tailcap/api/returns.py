"""Fills the regulatory returns of runs, and keeps them so that each is computed once."""

import asyncio
from functools import partial

from cachetools import LRUCache
from fastapi import Request

from tailcap.api.dispatch import dispatch
from tailcap.catalogue import CALCULATIONS
from tailcap.core.errors import NotFoundError
from tailcap.core.locks import KeyedLocks
from tailcap.core.templates import Sheet, Template
from tailcap.runs.service import Service

_CACHED_CELLS = 1_000_000


class FilledReturns:
    """The returns that one API process has filled. The caller checks that their run still exists."""

    def __init__(self) -> None:
        self._sheets: LRUCache[tuple[str, str], list[Sheet]] = LRUCache(_CACHED_CELLS, count_cells)
        self._filling = KeyedLocks(asyncio.Lock)

    async def load(self, request: Request, id: str, name: str) -> list[Sheet]:
        """Return the sheets of a run's return."""
        async with self._filling[id, name]:
            if (sheets := self._sheets.get((id, name))) is None:
                sheets = await dispatch(request, partial(_fill, id, name))
                if count_cells(sheets) <= _CACHED_CELLS:
                    self._sheets[id, name] = sheets
            return sheets


def count_cells(sheets: list[Sheet]) -> int:
    """Return the number of cells in a return, with its headings."""
    return 1 + sum((len(sheet.rows) + 1) * (len(sheet.columns) + 1) for sheet in sheets)


def find_template(model: str, name: str) -> Template:
    """Return a model's template, whatever the letter case of its name, or raise NotFoundError."""
    templates = CALCULATIONS[model].templates
    for template in templates:
        if template.name.lower() == name.lower():
            return template
    names = ", ".join(template.name for template in templates) or "none"
    raise NotFoundError.of("not_found", "The run has no such template.", value=name, remedy=f"It has: {names}.")


def _fill(id: str, name: str, service: Service) -> list[Sheet]:
    sources = service.create_context()[1]
    run = sources.run(id)
    return find_template(run.model, name).fill(run, sources)
