"""The units in systemd/, filled in for this installation."""

import re
import sys
from collections.abc import Mapping
from pathlib import Path

from kwsd.errors import KwsdError
from kwsd.store import assets
from kwsd.store.config import Config

SYSTEM_STATE = Path("/var/lib/kwsd")

Flags = Mapping[str, str | Path | None]


def units(scope: str, config: Config, daemon: Flags, satellite: Flags | None) -> dict[str, str]:
    """Their texts by their names. `daemon` and `satellite` are the flags of the two commands."""
    service, socket = {"ExecStart": _command("run", daemon)}, {}
    if folders := [path for path in written_folders(config) if not path.is_relative_to(SYSTEM_STATE)]:
        service["ReadWritePaths"] = " ".join(_quoted(f"-{path}") for path in folders)
    if config.socket:
        socket["ListenStream"] = _escaped(str(config.socket.absolute()))
    if config.socket_group:
        socket |= {"SocketGroup": _escaped(config.socket_group), "SocketMode": "0660"}
    values = {"kwsd.service": service, "kwsd.socket": socket}
    if satellite:
        values["kwsd-satellite.service"] = {"ExecStart": _command("satellite", satellite)}
    return {name: _filled((assets.shipped("systemd") / scope / name).read_text(), own) for name, own in values.items()}


def written_folders(config: Config) -> list[Path]:
    wyoming = config.wyoming or ""
    sockets = [Path(wyoming.removeprefix("unix://")).parent] if wyoming.startswith("unix://") else []
    return [config.keywords, *filter(None, [config.clips]), *sockets]


def _filled(template: str, values: Mapping[str, str]) -> str:
    """A key that is commented out there comes in if it has a value."""
    return re.sub(
        r"(?m)^#?(\w+)=.*", lambda line: f"{line[1]}={values[line[1]]}" if line[1] in values else line[0], template
    )


def _command(name: str, flags: Flags) -> str:
    words = [sys.executable, "-P", "-m", "kwsd", name]
    for flag, value in flags.items():
        if text := str(value.absolute()) if isinstance(value, Path) else value:
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return " ".join(_quoted(word).replace("$", "$$") for word in words)


def _escaped(text: str) -> str:
    if not text.isprintable():
        raise KwsdError(f"a unit cannot hold {text!r}; use a name with no control characters")
    return text.replace("%", "%%")


def _quoted(word: str) -> str:
    """One word, as systemd reads it."""
    if re.fullmatch(r"[\w./:-]+", word):
        return word
    return '"' + re.sub(r'(["\\])', r"\\\1", _escaped(word)) + '"'
