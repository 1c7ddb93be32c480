"""Structured logs: an event and its fields, as one JSON object or one line of text."""

import json
import logging
from datetime import UTC, datetime

_LOGGER = logging.getLogger("phasestream.server")


def log(level: int, event: str, *, exc_info: bool = False, **fields: object) -> None:
    """Log an event. No field may hold a token or a session id."""
    _LOGGER.log(level, event, exc_info=exc_info, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event, **fields}, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([time, level, event, *pairs])


def configure(level: str, as_json: bool) -> None:
    """Send this process's logs to standard error. Libraries get through from warnings up."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("phasestream").setLevel(level.upper())
    logging.captureWarnings(True)
