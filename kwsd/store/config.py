"""The config file, read and checked. `config/config.yaml` describes every key."""

import dataclasses
import difflib
import json
import os
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from kwsd.errors import KwsdError
from kwsd.store import paths

MAX_BYTES = 1 << 16


@dataclass(frozen=True)
class KeywordOptions:
    sensitivity: float | None = None
    speaker_only: bool = False


@dataclass(frozen=True)
class Config:
    keywords: Path = field(default_factory=paths.default_keywords)
    sensitivity: float = 0.5
    per_keyword: Mapping[str, KeywordOptions] = field(default_factory=dict)
    input: str | None = None
    channel: int | None = None
    socket: Path | None = None
    socket_group: str | None = None
    share_audio: bool = True
    allow_changes: bool = True
    clips: Path | None = None
    wyoming: str | None = None
    zeroconf: bool = False
    log_level: str = "info"

    @property
    def socket_path(self) -> Path:
        return self.socket or paths.default_socket()

    def sensitivity_of(self, keyword: str) -> float:
        return self.per_keyword.get(keyword, KeywordOptions()).sensitivity or self.sensitivity

    def with_sensitivity(self, value: float, keyword: str | None = None) -> "Config":
        """A copy with another sensitivity for one keyword, or for all."""
        options = dict(self.per_keyword)
        for name in [keyword] if keyword else self.per_keyword:
            options[name] = dataclasses.replace(
                options.get(name, KeywordOptions()), sensitivity=value if keyword else None
            )
        return dataclasses.replace(self, per_keyword=options, sensitivity=self.sensitivity if keyword else value)


def load_config(path: Path | None = None, **overrides: Any) -> Config:
    """Read `path`, or the default file if there is one. Overrides that are not None win over the file."""
    path = path or paths.default_config()
    values = _read(path) if path else {}
    return Config(**values | {key: value for key, value in overrides.items() if value is not None})


def check_sensitivity(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1:
        raise ValueError("must be a number between 0 and 1, such as 0.5")
    return float(value)


def check_switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("must be true or false")
    return value


class _Loader(yaml.SafeLoader):
    """Keeps keys as text, so that a keyword may be called `no` or `007`, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in mapping:
                problem = f"{key.value} is set twice" if isinstance(key, yaml.ScalarNode) else "a key must be a name"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            mapping[key.value] = self.construct_object(value, deep=True)
        return mapping


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it is over {MAX_BYTES // 1024} KiB; is it the right file?")
        values = _section(yaml.load(_decoded(data), _Loader), _KEYS, "")
    except OSError as error:
        raise KwsdError(f"cannot read the config file {path}: {error.strerror}; check its name and owner") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise KwsdError(f"{path}, line {line}: {error.problem}; correct the YAML there") from None
    except (yaml.YAMLError, UnicodeError, RecursionError):
        raise KwsdError(f"{path} is not YAML text; save it as UTF-8") from None
    except ValueError as error:
        raise KwsdError(f"{path}: {error}") from None
    return {key: path.absolute().parent / value if isinstance(value, Path) else value for key, value in values.items()}


def _decoded(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. JSON tells them apart just as YAML does."""
    return data.decode(json.detect_encoding(data))


def _section(data: Any, checks: Mapping[str, Callable[[Any], Any]], prefix: str) -> dict[str, Any]:
    if not isinstance(data, dict | None):
        raise ValueError(f"{prefix.rstrip('.') or 'the file'} must hold lines of `key: value`")
    values = {}
    for key, value in (data or {}).items():
        if key not in checks:
            close = difflib.get_close_matches(key, checks, 1)
            cure = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(checks)}"
            raise ValueError(f"unknown key {prefix + key!r}; {cure}")
        try:
            if value is not None:
                values[key] = checks[key](value)
        except ValueError as error:
            shown = repr(value) if isinstance(value, str | int | float) else f"a {type(value).__name__}"
            raise ValueError(error if checks[key] is _per_keyword else f"{prefix}{key} {error}, not {shown}") from None
    return values


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip() or "\0" in str(value):
        raise ValueError("must be text")
    return str(value)


def _path(value: Any) -> Path:
    return Path(os.path.expanduser(_text(value)))  # noqa: PTH111


def _channel(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 1:
        raise ValueError("must be a whole number from 1 up")
    return value


def _log_level(value: Any) -> str:
    if (level := _text(value).lower()) not in ("debug", "info", "warning", "error"):
        raise ValueError("must be debug, info, warning or error")
    return level


def _per_keyword(value: Any) -> dict[str, KeywordOptions]:
    if not isinstance(value, dict):
        raise ValueError("per_keyword must hold keyword names, each with its settings indented below it")
    checks = {"sensitivity": check_sensitivity, "speaker_only": check_switch}
    return {
        unicodedata.normalize("NFC", name): KeywordOptions(**_section(options, checks, f"per_keyword.{name}."))
        for name, options in value.items()
    }


_KEYS: dict[str, Callable[[Any], Any]] = {
    "keywords": _path,
    "sensitivity": check_sensitivity,
    "per_keyword": _per_keyword,
    "input": _text,
    "channel": _channel,
    "socket": _path,
    "socket_group": _text,
    "share_audio": check_switch,
    "allow_changes": check_switch,
    "clips": _path,
    "wyoming": _text,
    "zeroconf": check_switch,
    "log_level": _log_level,
}
