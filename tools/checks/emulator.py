"""Run an arm64 Python with kwsd's dependencies under qemu-user. This needs an x86-64 Debian.

The packages are unpacked into a folder of their own, and nothing is installed in the system.
"""

import argparse
import os
import subprocess
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path

from tools.checks.debian import unpack

ROOT = Path(__file__).parents[2]

_PACKAGES = ["python3", "libstdc++6", "libsndfile1"]
PLATFORM_FLAGS = [
    f"--platform=manylinux{kind}_aarch64" for kind in ("2014", *(f"_2_{minor}" for minor in range(17, 37)))
]
_HOST_ONLY_PREFIXES = ("OPENBLAS_", "PYTHON")  # These variables are meant for the host's own Python.


def add_folder_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=ROOT / "build/aarch64", help="where the set-up is kept")


def _unpack_wheels(folder: Path, requirements: list[str]) -> None:
    """Unpack aarch64 wheels of the versions that the host has installed, so that only the processor differs."""
    frozen = subprocess.check_output([sys.executable, "-m", "pip", "freeze", "--exclude-editable"], text=True)
    (folder / "versions.txt").write_text("\n".join(line for line in frozen.splitlines() if "==" in line))
    version = next((folder / "root/usr/bin").glob("python3.*")).name.removeprefix("python")
    foreign = [*PLATFORM_FLAGS, f"--python-version={version}", "--only-binary=:all:", "--no-compile", "--upgrade"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--constraint", str(folder / "versions.txt")]
    subprocess.run([*pip, *foreign, "--target", str(folder / "wheels"), *requirements], check=True)


def run_emulated(folder: Path, *arguments: str, options: Sequence[str] = ()) -> str:
    """Run the emulated Python with these arguments, and return what it prints. The `options` are for qemu."""
    requirements, folder = (
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"],
        folder.absolute(),
    )
    stamp, wanted = folder / "ready", "\n".join(requirements)
    if not stamp.exists():
        unpack(folder, _PACKAGES, {"APT::Architecture": "arm64", "APT::Architectures": "arm64"})
    if not stamp.exists() or stamp.read_text() != wanted:
        _unpack_wheels(folder, requirements)
        stamp.write_text(wanted)
    root = folder / "root"
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_HOST_ONLY_PREFIXES)} | {
        "PYTHONHOME": f"{root}/usr",
        "PYTHONPATH": f"{ROOT}:{folder}/wheels",
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        # This is a Raspberry Pi 4's core. Without it, LLVM would read the host's processor from /proc.
        "NUMBA_CPU_NAME": "cortex-a72",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_OPT": "0",  # The kernels are optimised all the same, and compile sooner.
        "OPENBLAS_NUM_THREADS": "1",
    }
    qemu = ["qemu-aarch64", *options, "-cpu", "cortex-a72", "-L", str(root), f"{root}/usr/bin/python3"]
    return subprocess.check_output([*qemu, *arguments], env=environment, text=True)
