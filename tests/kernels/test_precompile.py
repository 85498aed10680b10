"""Test the compilation of kernels ahead of their first call."""

import sys

from kwsd.kernels import signatures
from tests.programs import customised, run
from tests.sounds import ROOT

FEW_KERNELS = """
from pathlib import Path
from kwsd.kernels import signatures
signatures.LIST = Path(__file__).with_name("few.jsonl")
"""

# This script compiles nothing in its own process.
COMPILE_IN_WORKERS = """
import time
from kwsd.kernels import precompile, signatures
with precompile.in_parallel():
    print(precompile.begin())
    while signatures.missing():
        time.sleep(0.3)
    precompile.finish()
    print(precompile.begin(), sum(kernel.compilations for kernel, _ in signatures.listed()))
"""


def test_the_list_of_kernels_is_up_to_date():
    run(sys.executable, "-m", "tools.signatures", "--check", cwd=ROOT)


def test_other_processes_fill_the_cache(home, monkeypatch):
    small = sorted(signatures.LIST.read_text().splitlines(), key=len)[:3]
    (home / "few.jsonl").write_text("\n".join([*small, '["kwsd.spot.hmm:gone", "int64"]']))
    (home / "sitecustomize.py").write_text(FEW_KERNELS)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(home / "numba"))
    assert run(*customised(home), sys.executable, "-c", COMPILE_IN_WORKERS).stdout.split() == ["True", "False", "0"]
