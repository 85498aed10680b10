"""The same trials here and on aarch64 under qemu-user, whose figures must agree. For an x86-64 Debian.

An arm64 Python and kwsd's dependencies are unpacked into a folder of their own; nothing is installed in the system.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]

_PACKAGES = ["python3", "libstdc++6", "libsndfile1"]
_PLATFORMS = [f"--platform=manylinux{kind}_aarch64" for kind in ("2014", *(f"_2_{minor}" for minor in range(17, 37)))]
_NOT_PASSED = ("OPENBLAS_", "PYTHON")  # variables that are meant for this machine's own Python
_TOLERANCE = 0.01  # kwsd-eval prints two decimals

_ONE_KERNEL = """
import platform, numpy as np, kwsd.daemon.service
from kwsd.spot.hmm import align
print(platform.machine(), align(np.eye(2, dtype=np.float32), np.ones(2, np.int64), np.ones(2, np.int64)))
"""
_EVALUATE = "import sys; from kwsd.cli.evaluate import main; sys.exit(main())"


def _unpack_python(folder: Path) -> None:
    """With an apt of its own, which believes that it is on an empty arm64 machine."""
    for part in ("lists/partial", "archives/partial"):
        (folder / "apt" / part).mkdir(parents=True, exist_ok=True)
    (folder / "apt/status").touch()
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": folder / "apt",
        "Dir::State::status": folder / "apt/status",
        "Dir::Cache": folder / "apt",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *_PACKAGES], check=True)
    for package in (folder / "apt/archives").glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, folder / "root"], check=True)


def _unpack_wheels(folder: Path) -> None:
    """The versions that are installed here, so that only the processor differs."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    frozen = subprocess.check_output([sys.executable, "-m", "pip", "freeze", "--exclude-editable"], text=True)
    (folder / "versions.txt").write_text("\n".join(line for line in frozen.splitlines() if "==" in line))
    version = next((folder / "root/usr/bin").glob("python3.*")).name.removeprefix("python")
    foreign = [*_PLATFORMS, f"--python-version={version}", "--only-binary=:all:", "--no-compile", "--upgrade"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--constraint", str(folder / "versions.txt")]
    subprocess.run([*pip, *foreign, "--target", str(folder / "wheels"), *needs], check=True)


def _emulated(folder: Path, *arguments: str) -> str:
    stamp, wanted = folder / "ready", (ROOT / "pyproject.toml").read_text()
    if not stamp.exists():
        _unpack_python(folder)
    if not stamp.exists() or stamp.read_text() != wanted:
        _unpack_wheels(folder)
        stamp.write_text(wanted)
    root = folder / "root"
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_NOT_PASSED)} | {
        "PYTHONHOME": f"{root}/usr",
        "PYTHONPATH": f"{ROOT}:{folder}/wheels",
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "NUMBA_CPU_NAME": "cortex-a72",  # a Raspberry Pi 4's; LLVM would read the real processor's from /proc
        "NUMBA_CPU_FEATURES": "",
        "OPENBLAS_NUM_THREADS": "1",
    }
    qemu = ["qemu-aarch64", "-cpu", "cortex-a72", "-L", str(root), f"{root}/usr/bin/python3"]
    return subprocess.check_output([*qemu, *arguments], env=environment, text=True)


def _subset(trials: Path, folder: Path, keywords: int, seconds: float) -> Path:
    """The first keywords of the trials, and the beginning of each stream that is scanned for them."""
    import soundfile

    plan = json.loads((trials / "plan.json").read_text())
    names = list(plan["keywords"])[:keywords]
    chosen = {name: plan["keywords"][name] for name in names}
    for keyword in chosen.values():
        keyword["takes"] = [str(trials.absolute() / take) for take in keyword["takes"]]
    streams = [stream for stream in plan["streams"] if set(stream["keywords"]) & set(names)]
    for stream in streams:
        with soundfile.SoundFile(trials / stream["audio"]) as file:
            samples, rate = file.read(round(seconds * file.samplerate), "int16"), file.samplerate
        stream["audio"], stream["hours"] = Path(stream["audio"]).name, len(samples) / rate / 3600
        stream["keywords"] = [name for name in stream["keywords"] if name in names]
        stream["truth"] = [row for row in stream["truth"] if row[2] <= seconds]
        soundfile.write(folder / stream["audio"], samples, rate)
    (folder / "plan.json").write_text(json.dumps({"keywords": chosen, "streams": streams}))
    return folder


def _figures(report: Any, name: str = "") -> dict[str, float]:
    if not isinstance(report, dict):
        return {name: report}
    return {key: value for part in report for key, value in _figures(report[part], f"{name} / {part}").items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", type=Path, nargs="?", help="with none, it only sets up and runs one small kernel")
    parser.add_argument("--keywords", type=int, metavar="N", help="only the first N")
    parser.add_argument("--seconds", type=float, default=30, help="of each stream, with --keywords (default: 30)")
    parser.add_argument("--folder", type=Path, default=ROOT / "build/aarch64", help="where the set-up is kept")
    args = parser.parse_args()
    print(_emulated(args.folder.absolute(), "-c", _ONE_KERNEL), end="", flush=True)
    if not args.trials:
        return
    with tempfile.TemporaryDirectory() as scratch:
        trials = _subset(args.trials, Path(scratch), args.keywords, args.seconds) if args.keywords else args.trials
        command = ["-c", _EVALUATE, "--trials", str(trials), "--json"]
        here = _figures(json.loads(subprocess.check_output([sys.executable, *command])))
        there = _figures(json.loads(_emulated(args.folder.absolute(), *command)))
    differing = [key for key in here | there if not abs(here.get(key, -1) - there.get(key, -1)) <= _TOLERANCE]
    for key in differing:
        print(f"{key}: {here.get(key)} here, {there.get(key)} on aarch64")
    print(f"{len(here) - len(differing)} of {len(here)} figures agree")
    sys.exit(bool(differing) or not here)


if __name__ == "__main__":
    main()
