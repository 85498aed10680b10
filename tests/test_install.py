"""kwsd away from the checkout, and what its parts import."""

import ast
import graphlib
import os
import re
import shutil
import sys
import sysconfig

import pytest

import kwsd
from tests.programs import UNPRIVILEGED, complaints, run
from tests.sounds import ROOT, say, spaced, takes_of, write

# Each may import those before it.
LAYERS = [
    {"errors", "events", "locks", "logs", "phrases", "progress", "token_bucket"},
    {"kernels"},
    {"audio", "store"},
    {"features", "client"},
    {"spot"},
    {"recipes"},
    {"enroll"},
    {"loading"},
    {"papers", "api"},
    {"daemon", "evaluate"},
    {"apps"},
    {"cli"},
    {"container"},
    {"__init__", "__main__"},
]


def test_imports_point_one_way():
    rank = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    exported = {name: module for module, names in kwsd._MODULES.items() for name in names}
    for path in (ROOT / "kwsd").rglob("*.py"):
        own = path.relative_to(ROOT / "kwsd").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "kwsd":
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert rank[exported.get(name, name).split(".")[0]] <= rank[own], f"{path} imports {name}"


def test_no_modules_import_each_other_even_inside_a_function():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "kwsd").rglob("*.py")}

    def imported(path):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        return {name for n in nodes for alias in n.names for name in (n.module, f"{n.module}.{alias.name}")}

    graph = {module: imported(path) & paths.keys() for module, path in paths.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)


def test_the_default_imports_no_paper(enrolled):
    code = "import sys, kwsd; kwsd.load().stream().finish(); print(*sys.modules)"
    modules = run(sys.executable, "-c", code).stdout
    assert "kwsd.spot.search" in modules
    assert "kwsd.papers" not in modules


@pytest.mark.parametrize(
    "command", ["kwsd --help", "kwsd-enroll --help", "kwsd-eval --help", "kwsd status", "kwsd listen"]
)
def test_light_commands_import_neither_numba_nor_portaudio(command):
    code = 0 if "--help" in command else 1
    imports = run(*command.split(), code=code, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "kwsd.cli" in imports
    assert not any(heavy in imports for heavy in ("numba", "numpy", "sounddevice"))


def test_the_demo():
    script = (ROOT / "tools/start").read_text().replace("install_kwsd systemd", ":")  # this environment will do
    events = run("bash", "-c", script, ROOT / "tools/start", "--demo").stdout
    assert events.count('"event": "detection"') == 2


def test_a_wheel_from_a_git_url_does_the_main_job_read_only_and_with_a_damaged_cache(home, start_daemon):
    source, target = home / "source", home / "target"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        run("git", *command.split(), cwd=source)
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", home, f"git+file://{source}")
    run(*pip, "install", "--no-deps", "--no-index", "--target", target, *home.glob("*.whl"))
    shutil.rmtree(source)

    libraries = f"{target}:{sysconfig.get_path('purelib')}"
    bare = {"PATH": f"{target}/bin", "PYTHONPATH": libraries, "XDG_RUNTIME_DIR": str(home)}  # and no HOME
    flags = ["--keywords", home / "keywords", "--config", os.devnull]
    assert str(target) in run(sys.executable, "-c", "import kwsd; print(kwsd)", env=bare, cwd="/").stdout
    first = run("kwsd-enroll", "word", *write(home / "takes", *takes_of("hey computer")), *flags, env=bare, cwd="/")
    assert re.search(r"compiling for this machine \(\d+ of \d+\)", first.stderr)
    assert not complaints(first)
    run("kwsd", "service", "install", "--system", "--root", home / "root", env=bare, cwd="/")

    for pattern in ("mel.*.o", "gate.*.o"):
        (damaged,) = target.rglob(pattern)
        damaged.write_bytes(damaged.read_bytes()[:40])
    run("chmod", "-R", "a-w", target)
    try:
        no_cache = bare | {"XDG_CACHE_HOME": str(target / "cache")}
        daemon = start_daemon("--input", "-", *flags, before=UNPRIVILEGED, env=no_cache, cwd="/")
        daemon.feed(spaced(say("hey computer")))
        assert daemon.finish() == ["word"]
    finally:
        run("chmod", "-R", "u+w", target)
