"""Say any word three times, and kwsd listens for it. These names are the whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kwsd.api import add_keyword, load
    from kwsd.client import AsyncClient, Client
    from kwsd.errors import KwsdError
    from kwsd.events import Detection
    from kwsd.spot.detector import Detector, Stream

__all__ = ["AsyncClient", "Client", "Detection", "Detector", "KwsdError", "Stream", "add_keyword", "load"]

# Each name is imported on first use, so that a client of the socket never imports NumPy.
_MODULES = {
    "api": ("add_keyword", "load"),
    "client": ("AsyncClient", "Client"),
    "errors": ("KwsdError",),
    "events": ("Detection",),
    "spot.detector": ("Detector", "Stream"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"kwsd.{module}"), name)
    raise AttributeError(f"module 'kwsd' has no attribute {name!r}")
