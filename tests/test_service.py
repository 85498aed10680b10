"""systemd, without touching the machine's own: units are checked offline, and sockets are the test's."""

import contextlib
import os
import re
import shutil
import signal
import socket
import sys

import pytest

from kwsd.daemon.logs import journal_fields
from tests.programs import PATIENCE, eventually, refusal, run
from tests.sounds import say, spaced

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd, which tools/test installs")


@pytest.fixture
def notices(home, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as inbox:
        inbox.bind(str(home / "notify"))
        inbox.settimeout(PATIENCE)
        monkeypatch.setenv("NOTIFY_SOCKET", str(home / "notify"))
        yield inbox


def notice(inbox, start):
    while not (text := inbox.recv(4096).decode()).startswith(start):
        pass
    return text


def test_the_user_units_name_this_installation(home, config_file):
    folder = home / 'my 100% "words"'
    config_file.write_text(f"socket: {home}/elsewhere")
    assert "enable-linger" in run("kwsd", "service", "install", "--keywords", folder).stdout
    service, listener = (home / f".config/systemd/user/kwsd.{kind}" for kind in ("service", "socket"))
    assert f'ExecStart={sys.executable} -P -m kwsd run --keywords "{home}/my 100%% \\"words\\""' in service.read_text()
    assert f"ListenStream={home}/elsewhere\n" in listener.read_text()
    run("systemd-analyze", "verify", "--recursive-errors=no", service, listener)
    assert "--force" in refusal("kwsd", "service", "install")


def test_the_system_unit_is_hardened(home):
    assert "usermod -aG kwsd" in run("kwsd", "service", "install", "--system", "--root", home).stdout
    service = home / "etc/systemd/system/kwsd.service"
    run("systemd-analyze", "verify", "--recursive-errors=no", service, service.with_suffix(".socket"))
    report = run("systemd-analyze", "security", "--offline=true", service).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
    assert "/var/lib/kwsd/keywords" in run("kwsd", "keywords", "--config", home / "etc/kwsd/config.yaml").stderr


def test_socket_activation(enrolled, start_daemon, home):
    activate = ["systemd-socket-activate", "-l", home / "kwsd.sock", "-E", "HOME", "-E", "XDG_RUNTIME_DIR"]
    daemon = start_daemon("--input", "-", before=activate)
    daemon.feed(spaced(say("good morning")))
    assert daemon.finish() == ["good morning"]
    assert daemon.path.is_socket()  # it is systemd's, and stays


def test_readiness_status_reload_and_stopping(enrolled, start_daemon, notices):
    daemon = start_daemon("--input", "-")
    assert notice(notices, "READY=1") == "READY=1\nSTATUS=Listening for good morning, hey computer"
    daemon.peer.ask("mute")
    assert "Muted" in notice(notices, "STATUS=")
    daemon.process.send_signal(signal.SIGHUP)
    assert "MONOTONIC_USEC=" in notice(notices, "RELOADING=1")
    notice(notices, "READY=1")
    daemon.process.terminate()
    notice(notices, "STOPPING=1")


def test_only_a_live_detector_feeds_the_watchdog(enrolled, start_daemon, notices, home):
    (home / "sitecustomize.py").write_text(
        "import time, kwsd\n"
        "feed = kwsd.Stream.feed\n"
        "kwsd.Stream.feed = lambda self, samples: time.sleep(999 * (samples.max() > 0)) or feed(self, samples)\n"
    )
    daemon = start_daemon("--input", "-", env=os.environ | {"WATCHDOG_USEC": "300000", "PYTHONPATH": str(home)})
    for _ in range(3):
        notice(notices, "WATCHDOG=1")
    daemon.process.stdin.write(b"\1" * 64)
    daemon.process.stdin.flush()
    notices.settimeout(1)

    def starved():
        with contextlib.suppress(TimeoutError):
            return not notices.recv(4096)
        return True

    eventually(starved)
    assert daemon.peer.ask("status")["event"] == "status"  # the event loop lives, and is not enough


def test_journal_fields():
    assert journal_fields({"event": "detected", "level": "info", "keyword": "a\nb"}) == {
        "MESSAGE": "detected keyword='a\\nb'",
        "PRIORITY": "6",
        "SYSLOG_IDENTIFIER": "kwsd",
        "KWSD_KEYWORD": "a\nb",
    }


def test_doctor_names_each_cure(microphone, enrolled, start_daemon):
    enrolled.path("good morning").write_bytes(b"")
    report = run("kwsd", "doctor", code=1).stdout
    for line in (
        "ok   PortAudio",
        "FAIL device .*plug one in",
        "socket .*kwsd run",
        "FAIL keywords .*--force",
        "service install",
    ):
        assert re.search(line, report), report
    enrolled.remove("good morning")
    start_daemon("--input", "-")
    assert "FAIL" not in run("kwsd", "doctor").stdout
