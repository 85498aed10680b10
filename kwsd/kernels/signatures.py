"""The default recipe's kernels with the types of their arguments, so that they can be compiled before any call.

`python -m tools.signatures` writes the list, in the order in which an enrolment needs them.
"""

import contextlib
import functools
import json
import pkgutil
from pathlib import Path
from typing import NamedTuple

from kwsd.kernels.jit import Kernel, Types

LIST = Path(__file__).with_suffix(".jsonl")


class Signature(NamedTuple):
    """A kernel and the types of its arguments."""

    kernel: Kernel
    arguments: Types


@functools.cache
def listed() -> list[Signature]:
    """Return the signatures in the list. Entries that are out of date are skipped, which costs only time."""
    signatures = []
    for name, *arguments in map(json.loads, LIST.read_text().splitlines()):
        with contextlib.suppress(ImportError, AttributeError):
            if isinstance(kernel := pkgutil.resolve_name(name), Kernel):
                signatures.append(Signature(kernel, tuple(arguments)))
    return signatures


def missing() -> list[Signature]:
    """Return the listed signatures that are not compiled yet."""
    return [signature for signature in listed() if not signature.kernel.is_compiled(signature.arguments)]
