"""Logs on standard error. They hold ids and timings, and never a portfolio's data."""

import json
import logging
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
_logger = logging.getLogger("tailcap")
_SENTENCES = {
    "serving": "Tailcap is serving on {url}. Press Ctrl-C to stop it.",
    "kernels_loading": "Loading the simulation kernels. The first start compiles them, which takes about a minute.",
    "kernels_ready": "The simulation kernels are ready.",
    "request": "{method} {route} {status} in {ms} ms",
}


def log(event: str, level: int = logging.INFO, *, error: BaseException | None = None, **fields: object) -> None:
    """Log an event with structured fields."""
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


def start_logging(level: str) -> None:
    """Log Tailcap's events from `level` up, and other libraries' warnings: as JSON, or as text in a terminal."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(PlainLines() if sys.stderr.isatty() else JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _logger.setLevel(level.upper())


class JsonLines(logging.Formatter):
    """Formats each log record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record as JSON."""
        return json.dumps(_to_fields(record))


class PlainLines(logging.Formatter):
    """Formats each log record as one line for a person to read."""

    def format(self, record: logging.LogRecord) -> str:
        """Return the record as its local time and a sentence, or else its event and fields."""
        fields, time = _to_fields(record), self.formatTime(record, "%H:%M:%S")
        if (event := fields["event"]) in _SENTENCES:
            return f"{time} {_SENTENCES[event].format_map(fields)}"
        details = (f"{name}={value}" for name, value in fields.items() if name not in ("time", "level", "event", "pid"))
        return " ".join([time, *([] if record.levelno <= logging.INFO else [record.levelname]), event, *details])


def _to_fields(record: logging.LogRecord) -> dict[str, Any]:
    """Return a record's fields, with an exception's type and stack but not its message, which may quote a cell."""
    fields = {
        "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
        "level": record.levelname.lower(),
        "event": record.getMessage(),
        "pid": record.process,
        "request_id": request_id.get(),
        **getattr(record, "fields", {}),
    }
    if record.exc_info and (error := record.exc_info[1]):
        fields["error"] = type(error).__name__
        fields["stack"] = [f"{at.filename}:{at.lineno} {at.name}" for at in traceback.extract_tb(error.__traceback__)]
    return {name: value for name, value in fields.items() if value is not None}
