"""`kwsd service install`: the units in systemd/, filled in for this installation."""

import argparse
import importlib.util
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from kwsd.cli.common import add_command, settings, tell
from kwsd.errors import KwsdError
from kwsd.store import assets, paths

_SYSTEM_CONFIG = "keywords: /var/lib/kwsd/keywords\nsocket: /run/kwsd.sock\n"

_NEXT = {
    "user": """\
Next:
  systemctl --user daemon-reload
  systemctl --user enable --now kwsd.socket kwsd.service
  loginctl enable-linger     # to listen from boot, and after you log out
A desktop may give the microphone only to whoever is logged in; `kwsd status` says if so.""",
    "system": """\
Next:
  sudo useradd --system --user-group --no-create-home kwsd
  sudo systemctl daemon-reload
  sudo systemctl enable --now kwsd.socket kwsd.service
  sudo usermod -aG kwsd $USER     # then log in again: clients need this group to reach the socket
  sudo {bin}/kwsd-enroll NAME     # it listens through the daemon, and writes to the service's folder
Commands find the service through /etc/kwsd/config.yaml, unless you have a config file of your own.""",
}


def register(commands: Any) -> None:
    parser = add_command(commands, "service", service, "keywords", "socket")
    parser.add_argument("action", choices=["install"])
    parser.add_argument("--system", action="store_true", help="a hardened system service, for a headless machine")
    parser.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="write below this folder")
    parser.add_argument("--force", action="store_true", help="replace units that differ")


def service(args: argparse.Namespace) -> None:
    """Write the systemd units, and say what to run next."""
    scope = "system" if args.system else "user"
    files = {args.root / path.absolute().relative_to("/"): text for path, text in _units(scope, args).items()}
    for path, text in files.items():
        if path.exists() and path.read_text() != text and not args.force:
            raise KwsdError(f"{path} exists and differs; keep your changes with `systemctl edit`, then add --force")
    config = args.root / paths.SYSTEM_CONFIG.relative_to("/")
    if args.system and not config.exists():
        files[config] = f"{_SYSTEM_CONFIG}\n{(assets.shipped('config') / 'config.yaml').read_text()}"
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        except PermissionError:
            raise KwsdError(f"cannot write {path}; a system service needs sudo") from None
        print(f"Wrote {path}")
    print(_NEXT[scope].format(bin=shlex.quote(str(Path(sys.executable).parent))))
    if not _has_systemd_extra():
        tell("warning: the service cannot start until kwsd's systemd extra is installed; tools/start does that")
    if args.system and any(path.is_relative_to(home) for path in _homes_of_the_code() for home in ("/home", "/root")):
        tell(
            "warning: a system service cannot see into home folders; install kwsd under /opt, as docs/service.md shows"
        )


def _units(scope: str, args: argparse.Namespace) -> dict[Path, str]:
    flags = {name: getattr(args, name) for name in ("config", "keywords", "socket")}
    if args.system and any(flags.values()):
        raise KwsdError(f"a system service takes its settings from {paths.SYSTEM_CONFIG}; leave out the other flags")
    words = [
        sys.executable,
        "-P",
        "-m",
        "kwsd",
        "run",
        *(["--config", str(paths.SYSTEM_CONFIG)] if args.system else []),
    ]
    words += [word for name, path in flags.items() if path for word in (f"--{name}", str(path.absolute()))]
    values = {"ExecStart": " ".join(map(_quoted, words))}
    if not args.system and (socket := settings(args).socket):
        values["ListenStream"] = _escaped(str(socket.absolute()))

    def filled(line: re.Match[str]) -> str:
        return f"{line[1]}={values.get(line[1], line[2])}"

    templates = sorted((assets.shipped("systemd") / scope).iterdir())
    return {paths.unit_folder(scope) / t.name: re.sub(r"(?m)^(\w+)=(.*)", filled, t.read_text()) for t in templates}


def _escaped(text: str) -> str:
    if not text.isprintable():
        raise KwsdError(f"a unit cannot hold the path {text!r}; use one with no control characters")
    return text.replace("%", "%%")


def _quoted(word: str) -> str:
    """One word of a command line, as systemd reads it."""
    if re.fullmatch(r"[\w./-]+", word):
        return word
    return '"' + re.sub(r'(["\\])', r"\\\1", _escaped(word)).replace("$", "$$") + '"'


def _has_systemd_extra() -> bool:
    return bool(importlib.util.find_spec("systemd") and importlib.util.find_spec("systemd.daemon"))


def _homes_of_the_code() -> list[Path]:
    return [Path(sys.executable), Path(sys.executable).resolve(), Path(__file__)]
