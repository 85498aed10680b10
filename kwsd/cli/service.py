"""`kwsd service install`, which writes the systemd units, and the flags that it shares with `uninstall`."""

import argparse
import contextlib
import importlib.util
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kwsd.cli.satellite import check_display_name
from kwsd.cli.support.addresses import parse_address
from kwsd.cli.support.arguments import add_command, config_from
from kwsd.cli.support.output import warn
from kwsd.cli.support.systemd_units import SYSTEM_STATE, Flags, render_units, unit_folder, written_folders
from kwsd.cli.uninstall import uninstall
from kwsd.errors import KwsdError
from kwsd.kernels import precompile
from kwsd.store import paths
from kwsd.store.settings.config import Config, load_config

_SYSTEM_DEFAULTS = Config(keywords=SYSTEM_STATE / "keywords", socket=Path("/run/kwsd.sock"))

_NEXT_STEPS = {
    "user": """\
Next:
  systemctl --user daemon-reload
  systemctl --user enable --now {units}
  loginctl enable-linger     # to listen from boot, and after you log out{key}
A desktop may give the microphone only to whoever is logged in; `kwsd status` says if so.""",
    "system": """\
Next:
  sudo useradd --system --user-group --no-create-home kwsd
  sudo systemctl daemon-reload
  sudo systemctl enable --now {units}
  sudo usermod -aG {group} $USER     # then log in again: clients need this group to reach the socket
  sudo {bin}/kwsd-enroll NAME     # it listens through the daemon, and writes to the service's folder{key}
Commands find the service through /etc/kwsd/config.yaml, unless you have a config file of your own.""",
}


def register(commands: Any) -> None:
    parser = add_command(commands, "service", service, "keywords", "socket")
    parser.add_argument("action", choices=["install", "uninstall"])
    parser.add_argument("--system", action="store_true", help="a hardened system service, for a headless machine")
    parser.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="work below this folder")
    parser.add_argument("--force", action="store_true", help="replace units that differ")
    parser.add_argument("--satellite", type=_address, metavar="HOST:PORT", help="also run `kwsd satellite`, there")
    parser.add_argument("--name", type=check_display_name, help="the satellite's name in Home Assistant")
    parser.add_argument("--output", metavar="DEVICE", help="part of the name of the satellite's loudspeaker")


def service(args: argparse.Namespace) -> None:
    """Write the systemd units and say what to run next, or stop and remove them."""
    scope = "system" if args.system else "user"
    if args.action == "install":
        _install(scope, args)
    elif args.satellite or args.name or args.output:
        raise KwsdError("uninstall removes all of the units, the satellite's too; leave out the satellite's flags")
    else:
        uninstall(scope, args.root)


def _install(scope: str, args: argparse.Namespace) -> None:
    config_file = args.root / paths.SYSTEM_CONFIG.relative_to("/")
    flags = {name: getattr(args, name) for name in ("config", "keywords", "socket")}
    if args.system and any(flags.values()):
        raise KwsdError(f"a system service takes its settings from {paths.SYSTEM_CONFIG}; leave out the other flags")
    if args.system:
        flags["config"] = paths.SYSTEM_CONFIG
        config = load_config(config_file) if config_file.exists() else _SYSTEM_DEFAULTS
    else:
        config = config_from(args)
    texts = render_units(scope, config, flags, _satellite_flags(args, flags))
    folder = unit_folder(scope, args.root)
    files = {folder / name: text for name, text in texts.items()}
    for path, text in files.items():
        if path.exists() and path.read_text() != text and not args.force:
            raise KwsdError(f"{path} exists and differs; keep your changes with `systemctl edit`, then add --force")
    if args.system and not config_file.exists():
        documented = (paths.shipped("config") / "example.yaml").read_text()
        files[config_file] = f"keywords: {config.keywords}\nsocket: {config.socket}\n\n{documented}"
    _write_all(files)
    if args.system and args.root == Path("/"):
        precompile.finish()  # This fills the installation's cache, which the service and every user can read.
    print(_next_steps(scope, config, list(texts)))
    for warning in _warnings(args, config):
        warn(warning)


def _write_all(files: dict[Path, str]) -> None:
    """Write each file beside its place, and only then move them all in, so that a full disk changes none."""
    partials = {path: path.with_name(f".{path.name}.partial") for path in files}
    try:
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            partials[path].write_text(text)
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        denied = isinstance(error, PermissionError)
        cure = "a system service needs sudo" if denied else "check the free space and the permissions there"
        raise KwsdError(f"cannot write {path}: {error.strerror}; {cure}") from None
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink()
    print(*(f"Wrote {path}" for path in files), sep="\n")


def _address(text: str) -> str:
    parse_address(text)
    return text


def _satellite_flags(args: argparse.Namespace, daemon: Flags) -> Flags | None:
    if not args.satellite:
        if args.name or args.output:
            raise KwsdError("--name and --output are for the satellite; add --satellite HOST:PORT")
        return None
    shared = {"config": daemon["config"], "socket": daemon["socket"]}
    state = _satellite_state("system" if args.system else "user")
    return {"listen": args.satellite, **shared, "state": state, "name": args.name, "output": args.output}


def _satellite_state(scope: str) -> Path:
    return (SYSTEM_STATE if scope == "system" else paths.default_keywords().parent) / "satellite"


def _next_steps(scope: str, config: Config, names: list[str]) -> str:
    show = f"{'sudo ' * (scope == 'system')}cat {shlex.quote(str(_satellite_state(scope) / 'key'))}"
    key = f"\n  {show}     # Home Assistant asks for this key" * ("kwsd-satellite.service" in names)
    group, bin_folder = shlex.quote(config.socket_group or "kwsd"), shlex.quote(str(Path(sys.executable).parent))
    return _NEXT_STEPS[scope].format(units=" ".join(names), group=group, bin=bin_folder, key=key)


def _warnings(args: argparse.Namespace, config: Config) -> Iterator[str]:
    if not (importlib.util.find_spec("systemd") and importlib.util.find_spec("systemd.daemon")):
        yield "the service cannot start until kwsd's systemd extra is installed; see docs/guides/first-wake-word.md"
    if args.satellite and not importlib.util.find_spec("aioesphomeapi"):
        yield "the satellite cannot start until kwsd's satellite extra is installed; see docs/guides/first-wake-word.md"
    if args.satellite and not shutil.which("ffmpeg"):
        yield "the satellite cannot start until ffmpeg is installed"
    if (group := config.socket_group) and group != "kwsd" and not _is_group(group):
        yield f"there is no group {group!r}, so the socket cannot start; make it, or correct socket_group"
    if not args.system and config.socket_group and not config.socket:
        yield "only you can enter the socket's usual folder; for socket_group to be of use, set socket to another"
    if args.system:
        if _in_home_folder(Path(sys.executable), Path(sys.executable).resolve(), Path(__file__)):
            yield "a system service cannot see home folders; install kwsd under /opt (docs/reference/service.md)"
        if _in_home_folder(*written_folders(config)):
            yield f"a system service cannot see home folders; set keywords and clips to folders in {SYSTEM_STATE}"
        if not config.socket:
            yield f"commands will not find the service until {paths.SYSTEM_CONFIG} says `socket: /run/kwsd.sock`"


def _is_group(name: str) -> bool:
    import grp  # Windows lacks it, and every command imports this module.

    try:
        return name.isdecimal() or bool(grp.getgrnam(name))
    except KeyError:
        return False


def _in_home_folder(*places: Path) -> bool:
    return any(place.is_relative_to(home) for place in places for home in ("/home", "/root"))
