"""The private parts of other packages that kwsd uses, for want of public ones.

To admit a later release, install it, run these tests and those of tests/kernels and tests/audio, and raise its bound in
pyproject.toml.
"""

import importlib.metadata
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from kwsd.audio.devices import sound_server
from tests.programs import run
from tests.sounds import ROOT


def allowed(package):
    requirements = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    return next(each.specifier for each in requirements if each.name == package and not each.marker)


@pytest.mark.parametrize("package", ["numba", "pulsectl", "sounddevice"])
def test_the_versions_are_bounded(package):
    assert importlib.metadata.version(package) in allowed(package)
    assert "9999" not in allowed(package)


def test_a_failed_call_of_libpulse_raises_one_of_the_errors_that_are_caught():
    import pulsectl

    with pulsectl.Pulse(connect=False) as pulse, pytest.raises(sound_server._pulse_errors()) as raised:
        pulsectl._pulsectl.pa.context_connect(pulse._ctx, "unix:/none", -1, None)  # These flags are invalid.
    assert raised.type.__name__ == "CallError"


def test_sounddevice_restarts_portaudio_and_leaves_it_running_at_exit():
    script = """if True:
        import atexit
        from kwsd.audio.devices import discovery

        is_running = lambda: print(library._lib.Pa_GetHostApiCount() >= 0)
        atexit.register(is_running)  # This runs after any handler that sounddevice registers.
        library = discovery.portaudio()
        discovery.rescan()
        library._terminate()
        is_running()
        discovery.rescan()
    """
    assert run(sys.executable, "-c", script).stdout.split() == ["False", "True"]
