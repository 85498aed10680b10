"""The cache of compiled code, on a small package of its own."""

import sys

from tests.programs import run

FILES = {
    "__init__": "",
    "constants": "SCALE = 2\nUNUSED = 1\n",
    "deep": "from kwsd.kernels.jit import inlined\n@inlined\ndef offset():\n    return 100\n",
    "steps": (
        "from kwsd.kernels.jit import inlined\nfrom toy import deep\n"
        "@inlined\ndef step(x):\n    return x + deep.offset()\n"
    ),
    "main": (
        "from kwsd.kernels.jit import kernel\nfrom toy.constants import SCALE\nfrom toy.steps import step\n"
        "@kernel\ndef total(x):\n    return step(x) * SCALE\n"
    ),
}

# Importing the package afresh is to the cache what a new process is, at a fraction of the cost.
STORY = """
import pathlib, sys
sys.dont_write_bytecode = True

def start():
    for name in [name for name in sys.modules if name.startswith(("toy", "kwsd.kernels.jit"))]:
        del sys.modules[name]
    from toy.main import total
    print(total(1), "cached" if total.stats.cache_hits else "compiled")

def edit(name, old, new):
    path = pathlib.Path(f"toy/{name}.py")
    path.write_text(path.read_text().replace(old, new))
    start()

start()
(code,) = pathlib.Path().rglob("*.nbc")
first = code.read_bytes()
edit("constants", "UNUSED = 1", "UNUSED = 5")
edit("deep", "100", "200")
edit("constants", "SCALE = 2", "SCALE = 3")
whole = code.read_bytes()
at = whole.index(b"\\x7fELF") + 64
for damaged in (whole[:at] + bytes(512) + whole[at + 512 :], first):
    code.write_bytes(damaged)
    start()
start()
"""


def test_the_cache_notices_changes_in_other_files_and_damage_and_nothing_else(home, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (home / "toy").mkdir()
    for name, text in FILES.items():
        (home / f"toy/{name}.py").write_text(text)
    assert run(sys.executable, "-c", STORY, cwd=home).stdout.splitlines() == [
        "202 compiled",
        "202 cached",  # a constant that it does not use
        "402 compiled",  # a function inlined through two files
        "603 compiled",  # a constant that it uses
        "603 compiled",  # a zeroed block
        "603 compiled",  # old code beside a new index
        "603 cached",
    ]
