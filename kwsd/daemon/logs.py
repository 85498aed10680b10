"""structlog to the terminal, or with its fields to the journal when systemd has connected us to that."""

import os
from collections.abc import MutableMapping
from typing import Any

import structlog

_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3}


def configure(level: str) -> None:
    # PortAudio's start points descriptor 2 at /dev/null, for as long as a frozen sound server keeps it waiting.
    stderr = os.fdopen(os.dup(2), "w", errors="backslashreplace")
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.format_exc_info,
            *([_to_journal] if _on_journal() else []),
            structlog.processors.TimeStamper(fmt="%Y-%m-%d %H:%M:%S", utc=False),
            structlog.dev.ConsoleRenderer(colors=stderr.isatty(), repr_native_str=True, pad_event_to=0),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(stderr),
    )


def journal_fields(entry: MutableMapping[str, Any]) -> dict[str, str]:
    details = {key: value for key, value in entry.items() if key not in ("event", "level")}
    return {
        "MESSAGE": " ".join([entry["event"], *(f"{key}={value!r}" for key, value in details.items())]),
        "PRIORITY": str(_PRIORITIES[entry["level"]]),
        "SYSLOG_IDENTIFIER": "kwsd",
        **{f"KWSD_{key.upper()}": str(value) for key, value in details.items()},
    }


def _on_journal() -> bool:
    status = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def _to_journal(_logger: Any, _method: str, entry: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    try:
        from systemd import journal

        journal.send(**journal_fields(entry))
    except (ImportError, OSError, ValueError):
        return entry
    raise structlog.DropEvent
