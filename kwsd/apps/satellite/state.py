"""What the satellite keeps in its folder: the encryption key, who it is, and what Home Assistant has chosen."""

import base64
import dataclasses
import json
import os
import re
import secrets
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import structlog

from kwsd import KwsdError

_KEY_BYTES = 32

log = structlog.get_logger()


def _new_mac() -> str:
    """From the range that no maker of hardware uses. Home Assistant knows a device by it."""
    return (b"\2" + secrets.token_bytes(5)).hex(":").upper()


@dataclass
class State:
    path: Path
    mac: str = field(default_factory=_new_mac)
    # As the daemon last listed them: offered none, Home Assistant would forget which were chosen.
    keywords: list[str] = field(default_factory=list)
    chosen: list[str] | None = None  # all, until Home Assistant chooses
    volume: float = 1.0

    @classmethod
    def load(cls, folder: Path) -> "State":
        path = folder / "state.json"
        if not path.exists():
            (state := cls(path))._save()
            return state
        try:
            saved = json.loads(path.read_bytes())
            state = cls(path, saved["mac"], saved["keywords"], saved["chosen"], saved["volume"])
            if state._is_sound():
                return state
        except (ValueError, TypeError, KeyError, RecursionError):
            pass
        raise KwsdError(f"{path} is damaged; restore it, or remove it and add the satellite to Home Assistant anew")

    @property
    def wake_words(self) -> list[str]:
        return [name for name in self.keywords if self.chosen is None or name in self.chosen]

    def change(self, **values: Any) -> None:
        """It holds even if it cannot be saved."""
        if any(getattr(self, name) != value for name, value in values.items()):
            vars(self).update(values)
            try:
                self._save()
            except OSError as error:
                log.warning("this setting will not outlast a restart", file=str(self.path), problem=error.strerror)

    def _is_sound(self) -> bool:
        lists = (self.keywords, self.chosen or [])
        named = all(isinstance(names, list) and all(isinstance(name, str) for name in names) for names in lists)
        return named and 0 <= self.volume <= 1 and bool(re.fullmatch(r"([0-9A-Fa-f]{2}:){5}[0-9A-Fa-f]{2}", self.mac))

    def _save(self) -> None:
        values = dataclasses.asdict(self)
        _write_privately(values.pop("path"), json.dumps(values))


def decode_key(text: str | bytes, origin: object) -> bytes:
    try:
        if len(key := base64.b64decode(text.strip(), validate=True)) == _KEY_BYTES:
            return key
    except ValueError:
        pass
    raise KwsdError(f"{origin} is not {_KEY_BYTES} bytes in base64; `openssl rand -base64 {_KEY_BYTES}` makes a key")


def stored_key(path: Path) -> bytes:
    """Made on first use."""
    if not path.exists():
        _write_privately(path, base64.b64encode(secrets.token_bytes(_KEY_BYTES)).decode())
    return decode_key(path.read_bytes(), f"the key in {path}")


def _write_privately(path: Path, line: str) -> None:
    """Whole or not at all, whenever the power fails."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(".partial", dir=path.parent)
    try:
        with os.fdopen(descriptor, "w") as file:
            print(line, file=file, flush=True)
            os.fsync(descriptor)
        Path(partial).replace(path)
    finally:
        Path(partial).unlink(missing_ok=True)
