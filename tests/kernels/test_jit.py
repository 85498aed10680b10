"""Test the compilation of kernels and its cache, on a small package made for the purpose."""

import sys

import numpy as np
import pytest

from kwsd.kernels import hooks, jit, machine_code
from tests.programs import UNPRIVILEGED, run

FILES = {
    "__init__": "",
    "constants": "SCALE = 2\nUNUSED = 1\n",
    "deep": "from kwsd.kernels.jit import inlined\n@inlined\ndef offset():\n    return 100\n",
    "steps": (
        "from kwsd.kernels.jit import inlined\nfrom toy.deep import offset\n"
        "@inlined\ndef step(x):\n    return x + offset()\n"
    ),
    "main": (
        "from kwsd.kernels.jit import kernel\nfrom toy.constants import SCALE\nfrom toy.steps import step\n"
        "@kernel\ndef total(x) -> int:\n    return step(x) * SCALE\n"
    ),
}

# To the cache, importing the package again is the same as a new process, and it is much quicker.
EDIT_AND_DAMAGE = """
import pathlib, sys
sys.dont_write_bytecode = True

def start():
    for name in [name for name in sys.modules if name.startswith(("toy", "kwsd.kernels"))]:
        del sys.modules[name]
    from toy.main import total
    print(total(1), "compiled" if total.compilations else "cached")

def edit(name, old, new):
    path = pathlib.Path(f"toy/{name}.py")
    path.write_text(path.read_text().replace(old, new))
    start()

start()
first = next(pathlib.Path().rglob("*.so")).read_bytes()
edit("constants", "UNUSED = 1", "UNUSED = 5")
edit("deep", "100", "200")
edit("constants", "SCALE = 2", "SCALE = 3")
for damage in (lambda whole: whole[:64] + bytes(512) + whole[64 + 512 :], lambda whole: first):
    (code,) = pathlib.Path().rglob("*.so")
    damaged = damage(code.read_bytes())
    code.unlink()  # This process has the file mapped.
    code.write_bytes(damaged)
    start()
start()

import numba, toy.steps
print(toy.steps.step(1), numba.cfunc("int64(int64)")(lambda x: min(x, 3)).ctypes(5))
"""

# The installation is read-only to a service, which has a cache of its own.
SHARED_CACHE = """
import os, pathlib, sys, tempfile
sys.dont_write_bytecode = True

def start():
    for name in [name for name in sys.modules if name.startswith("toy")]:
        del sys.modules[name]
    from toy.main import total
    total(1)
    print("compiled" if total.compilations else "cached")

def start_as_a_service():
    os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=os.getcwd())
    start()

os.umask(0o022)
start()
(code,) = pathlib.Path().rglob("*.so")
code.parent.chmod(0o555)
start_as_a_service()
code.chmod(0o646)
start_as_a_service()
code.chmod(0o644)
code.parent.chmod(0o557)
start_as_a_service()
code.parent.chmod(0o755)
"""


@pytest.fixture
def toy(home, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (home / "toy").mkdir()
    for name, text in FILES.items():
        (home / f"toy/{name}.py").write_text(text)
        (home / f"toy/{name}.py").chmod(0o644)


def test_the_cache_notices_changes_in_other_files_and_damage_and_nothing_else(home, toy):
    assert run(sys.executable, "-c", EDIT_AND_DAMAGE, cwd=home).stdout.splitlines() == [
        "202 compiled",
        "202 cached",  # a constant that it does not use
        "402 compiled",  # a function inlined through two files
        "603 compiled",  # a constant that it uses
        "603 compiled",  # a zeroed block
        "603 compiled",  # old code under the new name
        "603 cached",
        "201 3",  # an inlined function called from Python, and a program's own use of numba
    ]


def test_a_service_runs_the_installations_cache_unless_others_could_have_written_it(home, toy):
    output = run(*UNPRIVILEGED, sys.executable, "-c", SHARED_CACHE, cwd=home).stdout
    assert output.split() == ["compiled", "cached", "compiled", "compiled"]


def test_cached_code_runs_without_the_compiler(home, toy):
    script = "import sys; from toy.main import total; print(total(1), {'numba', 'llvmlite'} & set(sys.modules))"
    run(sys.executable, "-c", script, cwd=home)
    assert run(sys.executable, "-c", script, cwd=home).stdout == "202 set()\n"


@pytest.mark.parametrize("linker", [None, "#!/bin/sh\nexit 1\n"])
def test_without_a_working_linker_the_code_is_cached_all_the_same(home, toy, linker):
    if linker:
        (home / "ld").write_text(linker)
        (home / "ld").chmod(0o755)
    script = (
        f"import os, sys; os.environ['PATH'] = '{home}'; from toy.main import total as t; print(t(1), t.compilations)"
    )
    assert [run(sys.executable, "-c", script, cwd=home).stdout for _ in range(2)] == ["202 1\n", "202 0\n"]


def test_a_folder_whose_libraries_cannot_be_loaded_gets_object_files(home, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(home / "cache"))
    monkeypatch.setattr(machine_code, "link", lambda code: b"no library")
    kernels = [jit.kernel(double) for _ in range(2)]
    assert [(each(2), each.compilations) for each in kernels] == [(4, 1), (4, 0)]


def test_a_cache_that_cannot_be_written_is_reported_once(home, monkeypatch):
    warnings = []
    monkeypatch.setattr(hooks, "warn", warnings.append)
    monkeypatch.setattr(hooks, "_warned", False)
    (home / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(home / "file/cache"))
    assert [jit.kernel(double)(2) for _ in range(2)] == [4, 4]
    (warning,) = warnings
    assert "cannot cache its compiled code (no folder for it is writable)" in warning


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize("view", [lambda a: a, np.transpose, lambda a: a[::-1, 1::2], lambda a: a[:0]])
def test_a_kernel_reads_and_writes_arrays_of_any_layout(dtype, view):
    source, (ours, theirs) = np.arange(12, dtype=dtype).reshape(3, 4), np.zeros((2, 3, 4), dtype)
    source.flags.writeable = False
    assert scale(view(source), 3, view(ours)) == scale.function(view(source), 3, view(theirs))
    np.testing.assert_array_equal(ours, theirs)


def test_a_kernel_that_allocates_or_is_given_a_list_is_refused():
    with pytest.raises(TypeError, match="allocates"):
        jit.kernel(allocate)(3)
    with pytest.raises(TypeError, match="not list"):
        scale([1], 3, [1])


def double(x) -> int:
    return 2 * x


def allocate(size) -> float:
    return np.ones(size).sum()


@jit.kernel
def scale(source, factor, out) -> float:
    total = 0.0
    for i in range(source.shape[0]):
        for k in range(source.shape[1]):
            out[i, k] = factor * source[i, k]
            total += (i + 1) * out[i, k]
    return total
