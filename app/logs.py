"""Structured logs: an event name and fields, as JSON lines or as text on a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

_LOGGER = logging.getLogger("onda")


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def log(event: str, *, level: int = logging.INFO, trace: bool = False, **fields: Any) -> None:
    _LOGGER.log(level, event, exc_info=trace, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        head = {
            "time": timestamp(),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
        }
        if self._as_json:
            return json.dumps(head | fields | ({"exception": trace} if trace else {}), default=str)
        pairs = (f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())
        return f"{' '.join([*head.values(), *pairs])}\n{trace}".rstrip()


def configure_logs(style: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Formatter(style == "json" or (style == "auto" and not sys.stderr.isatty()))
    )
    # Libraries stay at "warning": at "debug" they would print headers, and so tokens.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    _LOGGER.setLevel(level.upper())
