"""The real commands, and a plain client of the real socket."""

import contextlib
import importlib
import io
import json
import os
import posix  # Unlike `os`, it keeps its functions under tests/without_unix.
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

from kwsd.audio.convert import to_pcm
from kwsd.kernels import hooks
from kwsd.kernels.arrays import RATE

TIMEOUT = 90  # This many seconds are enough to compile on a busy machine.
# This prefix makes a command obey file permissions, which root otherwise ignores.
UNPRIVILEGED = [shutil.which("setpriv"), "--bounding-set=-dac_override"] if posix.geteuid() == 0 else []


def run(*command, code=0, **options):
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=3 * TIMEOUT, check=False, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    signal_name = f" ({signal.strsignal(-done.returncode)})" if done.returncode < 0 else ""
    assert done.returncode == code, f"status {done.returncode}{signal_name}, not {code}\n{done.stdout}{done.stderr}"
    return done


def refusal(*command, **options):
    """Run a command that must fail, and return its error message."""
    return run(*command, code=1, **options).stderr


def run_in_process(program, *args, code=0):
    """Like `run`, but without the time that a new process takes to load the models."""
    module = {"kwsd": "main", "kwsd-enroll": "enroll", "kwsd-eval": "evaluate"}[program]
    command, out, err = [program, *map(str, args)], io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", command),
        mock.patch.object(hooks, "warn", hooks.warn),  # A command replaces this hook.
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        status = importlib.import_module(f"kwsd.cli.{module}").main()
    done = subprocess.CompletedProcess(command, status, out.getvalue(), err.getvalue())
    assert "Traceback" not in done.stderr, done.stderr
    assert status == code, f"status {status}, not {code}\n{done.stdout}{done.stderr}"
    return done


def refusal_in_process(*command):
    return run_in_process(*command, code=1).stderr


def complaints(done):
    """Return the lines that a command wrote to stderr, other than its progress."""
    return [line for line in done.stderr.splitlines() if not re.search(r", \d+ s so far$", line)]


def customised(home):
    """Return a prefix that makes a command first run the test's `sitecustomize.py`."""
    return ["env", "PYTHONPATH=" + os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))]


def eventually(condition):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.06)
    return result


class Peer:
    """A client that shares no code with kwsd's own."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(TIMEOUT)
        eventually(lambda: self.socket.connect_ex(str(path)) == 0)
        self._lines = self.socket.makefile("rb")
        self.seen = []
        self.hello = self.read()

    def read(self):
        """Return the next event, or None once the daemon has closed the connection."""
        with contextlib.suppress(ConnectionResetError):
            if line := self._lines.readline():
                self.seen.append(json.loads(line))
                return self.seen[-1]
        return None

    def expect(self, *kinds):
        while (event := self.read())["event"] not in kinds:
            pass
        return event

    def ask(self, request, **arguments):
        self.socket.sendall(json.dumps({"request": request, **arguments}).encode() + b"\n")
        return self.expect("ok", "status", "error")

    def keywords(self):
        """Return the keywords of all the detections so far."""
        return [event["keyword"] for event in self.seen if event["event"] == "detection"]

    def to_the_end(self):
        while self.read():
            pass
        return self.keywords()

    def close(self):
        self._lines.close()
        self.socket.close()


class Daemon:
    def __init__(self, home, *args, before=(), **options):
        self.path, self.fed = home / "kwsd.sock", 0
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [*before, "kwsd", "run", *args], stdin=subprocess.PIPE, stderr=self._log, **options
        )
        try:
            self.peer = Peer(self.path)
        except BaseException as error:
            self.process.kill()
            error.add_note(self.log)
            raise

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def feed(self, samples):
        """Write audio to the daemon's input, and wait until it has been processed."""
        self.process.stdin.write(to_pcm(samples))
        self.process.stdin.flush()
        self.fed += len(samples)
        eventually(lambda: self.peer.ask("status")["time"] >= round(self.fed / RATE, 3))

    def finish(self):
        """End the input, and return all the keywords heard."""
        self.process.stdin.close()
        keywords = self.peer.to_the_end()
        assert self.process.wait(TIMEOUT) == 0
        return keywords

    def close(self):
        self.process.kill()
        self.process.wait()
        self.peer.close()
        assert "Traceback" not in self.log, self.log
