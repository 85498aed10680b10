"""The socket's protocol of JSON lines: parsing and validation of requests, and limits. See docs/reference/socket.md."""

import base64
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from kwsd.errors import KwsdError
from kwsd.store.keywords import check_name
from kwsd.store.settings.config import check_sensitivity, check_switch

# These limits were set by hand.
MAX_LINE_BYTES = 4096
MAX_CLIENTS = 256
MAX_RESERVATIONS = 4  # Each may run a detector of its own.
MAX_QUEUE_BYTES = 256 << 10  # that one client may leave unread
BURST, REQUESTS_PER_SECOND = 100, 20
UPLOADS_PER_SECOND = 1000  # `upload` requests
MAX_UPLOAD_BYTES = 32 << 20  # for all clients together
CHUNK_BYTES = 96 << 10  # of a clip or a file in one reply
BUFFER_SECONDS = 30  # of past audio that is kept for each source
MAX_ENROLLING_SECONDS = 120.0  # An `enrolling` request expires, so that a stuck client cannot block detections.

INPUT, WYOMING = "input", "wyoming"  # the sources of detections

Event = dict[str, Any]
_Check = Callable[[Any], Any]  # It returns the value of a field, or raises `ValueError` or `KwsdError`.


class Request(NamedTuple):
    """A valid request. `arguments` has every field of that request, with the defaults filled in."""

    name: str
    arguments: dict[str, Any]
    id: str | int | None


class RequestError(KwsdError):
    """An invalid request. It carries the request's id, if that could be read, for the reply."""

    def __init__(self, message: str, request_id: str | int | None = None) -> None:
        super().__init__(message)
        self.id = request_id


def encode(event: Event) -> bytes:
    return json.dumps(event).encode() + b"\n"


def parse(line: bytes) -> Request:
    """Return the request on a line. Any invalid line raises `RequestError`, and never another exception."""
    try:
        message = json.loads(line)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise RequestError('a request is one JSON object on a line, such as {"request": "status"}')
    request_id, name = message.pop("id", None), message.pop("request", None)
    if not isinstance(request_id, str | int | None):
        raise RequestError("id must be a string or a whole number")
    if not isinstance(name, str) or name not in REQUESTS:
        raise RequestError(f"request must be one of {', '.join(REQUESTS)}", request_id)
    checks, arguments = REQUESTS[name], {}
    if unknown := message.keys() - checks.keys():
        raise RequestError(f"{name} has no field {min(unknown)!r}; it has {', '.join(checks) or 'none'}", request_id)
    for key, check in checks.items():
        try:
            arguments[key] = check(message.get(key))
        except (ValueError, KwsdError) as error:
            raise RequestError(f"{key}: {error}", request_id) from None
    return Request(name, arguments, request_id)


def _optional(check: _Check, default: Any = None) -> _Check:
    return lambda value: default if value is None else check(value)


def _field(kind: Any, what: str, convert: _Check, valid: Callable[[Any], bool] = lambda _: True) -> _Check:
    """Return a check that converts a valid value of type `kind`, and otherwise says that it must be `what`."""

    def check(value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, kind) or not valid(value):
            raise ValueError(f"must be {what}")
        return convert(value)

    return check


_name = _field(str, "a keyword's name", check_name)
_names = _field(list, "a list of names, or null for all", lambda names: frozenset(map(_name, names)))
_seconds = _field(int | float, "a number of seconds, from 0 up", float, lambda value: 0 <= value < 1e12)
_number = _field(int, "a whole number, from 1 up", int, lambda value: value >= 1)
_offset = _field(int, "a number of bytes, from 0 up", int, lambda value: 0 <= value < 1 << 40)
_clip = _field(str, "the name of a clip, as the daemon gave it", str)
_clips = _field(list, "a list of the names of clips", lambda clips: list(dict.fromkeys(map(_clip, clips))), bool)
_data = _field(str, "a string in base64", lambda text: base64.b64decode(text, validate=True))
_text = _field(str, "a string", str)
_flag = _optional(check_switch, False)
_STORED_CLIP = {"keyword": _optional(_name), "number": _optional(_number, 1), "false_wake": _flag}

# The tables give the fields of each request. `allow_changes: false` refuses the requests in this one.
CHANGES: dict[str, dict[str, _Check]] = {
    "upload": {"data": _data},
    "take": {},
    "record": {"satellite": _optional(_number)},
    "check_takes": {"takes": _clips, "keyword": _optional(_name)},
    "enroll": {
        "keyword": _name,
        "takes": _optional(_clips, ()),
        "text": _optional(_text),
        "add": _flag,
        "force": _flag,
    },
    "import": {"keyword": _name, "force": _flag},
    "wrong": {"keyword": _optional(_name), "clip": _optional(_clip)},
    "missed": {"keyword": _name, "clip": _optional(_clip)},
    "save_sensitivity": {"value": _optional(check_sensitivity), "keyword": _optional(_name)},
    "drop": {"keyword": _name, "number": _number, "false_wake": _flag},
    "rename": {"keyword": _name, "to": _name, "force": _flag},
    "remove": {"keyword": _name, "forget": _flag},
    "undo": {"keyword": _name, "expect": _optional(_text)},
    "choose_microphone": {"name": _optional(_text)},
}

REQUESTS: dict[str, dict[str, _Check]] = {
    "status": {},
    "select": {"keywords": _optional(_names)},
    "sources": {"all": _optional(check_switch, True)},
    "distance": {"on": _optional(check_switch, True)},
    "mute": {},
    "unmute": {},
    "reload": {},
    "stop": {},
    "sensitivity": {"value": check_sensitivity, "keyword": _optional(_name)},
    "monitor": {"on": _optional(check_switch, True)},
    "audio": {"start": _optional(_seconds), "duration": _optional(_seconds)},
    "stop_audio": {},
    "reserve": {
        "keyword": _optional(_name),
        "text": _optional(_text),
        "sensitivity": _optional(check_sensitivity),
        "listen": _optional(check_switch, True),
    },
    "enrolling": {"on": _optional(check_switch, True)},
    "history": {},
    "keyword": {"keyword": _name},
    "clip": {"clip": _optional(_clip), **_STORED_CLIP, "offset": _optional(_offset, 0)},
    "export": {"keyword": _name, "offset": _optional(_offset, 0)},
    "pronounce": {"text": _text},
    "score": {"keyword": _name, "clip": _clip},
    "microphones": {},
    **CHANGES,
}
