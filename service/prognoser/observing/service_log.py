"""The service's log, on standard error: text for a terminal, and otherwise one JSON object a line."""

import faulthandler
import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from prognoser.settings import ProcessSettings

_NOT_EXTRA = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def _extras(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _NOT_EXTRA}


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line | _extras(record), default=str)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        extras = "".join(f" {name}={value!r}" for name, value in _extras(record).items())
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():7} {record.message}{extras}"


def set_up_logging(settings: ProcessSettings) -> None:
    as_text = settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(_TextFormatter() if as_text else _JsonFormatter())
    # Libraries stay at warnings whatever the level: below that, they print headers, and so keys.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("prognoser").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
    # A crash in a library's machine code raises no exception, and would otherwise end the process without a word.
    if sys.__stderr__ is not None:
        faulthandler.enable(sys.__stderr__)
