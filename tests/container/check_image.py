"""Tests of the built image. Only `tools/check container` runs them, in a network namespace that it has made."""

import asyncio
import contextlib
import json
import os
import re
import shutil
import signal
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from wyoming.client import AsyncTcpClient
from wyoming.info import Describe, Info

from kwsd.audio.convert import rms
from kwsd.store.keywords import Store
from tests.apps.first_visit import SPOKEN, TYPED, call_of, first_visit
from tests.apps.home_assistant import HomeAssistant, SpeakerRecorder, http_server, tone
from tests.apps.ingress import ingress
from tests.apps.test_web_page import browser_page
from tests.container.image import BUILDAH, HOSTNAME, SUPERVISOR, Container
from tests.container.supervisor import MANIFEST, TOKEN, mock_supervisor
from tests.daemon.wyoming.test_service import run_clients, send_audio
from tests.programs import TIMEOUT, eventually, run
from tests.sounds import CORPUS, ROOT, say, spaced, write

ADD_ON = f"--env=SUPERVISOR_TOKEN={TOKEN}"
RELEASED_KEYWORD = ROOT / "tests/data/format-1.kwsd"  # It is "good morning".


@pytest.fixture(scope="module", autouse=True)
def network():
    addresses = json.loads(run("ip", "-json", "address").stdout)
    assert not any(link["addr_info"] for link in addresses), "this is no new network namespace; use tools/check"
    run("ip", "link", "set", "lo", "up")
    run("ip", "address", "add", f"{SUPERVISOR}/32", "dev", "lo")


@pytest.fixture
def supervisor():
    with mock_supervisor((SUPERVISOR, 80)) as server:
        yield server


@pytest.fixture
def data(home):
    """An empty folder that root owns, as the Supervisor makes it."""
    (home / "data").mkdir()
    return home / "data"


@pytest.fixture
def create(data):
    with contextlib.ExitStack() as stack:
        yield lambda *flags, **options: stack.enter_context(contextlib.closing(Container(data, *flags, **options)))


def write_options(data, **options):
    """Write the options as the Supervisor does before each start: to a new file that only root can read."""
    (data / "options.json").unlink(missing_ok=True)
    (data / "options.json").write_text(json.dumps(MANIFEST["options"] | options))
    (data / "options.json").chmod(0o600)


def add_released_keyword(data):
    (data / "kwsd/keywords").mkdir(parents=True, exist_ok=True)
    shutil.copy(RELEASED_KEYWORD, data / "kwsd/keywords")


def through_wyoming(speech):
    """Return the wake words that are offered, and the one that is detected in the speech."""

    async def ask():
        async with AsyncTcpClient("127.0.0.1", 10400) as client:
            await client.write_event(Describe().event())
            offered = {model.name for model in Info.from_event(await client.read_event()).wake[0].models}
            await send_audio(client, spaced(speech))
            return offered, (await client.read_event()).data["name"]

    return run_clients(ask())[0]


def wait_until_rebuilt(container):
    """Wait until the container is healthy, and its daemon has rebuilt any outdated keywords."""
    container.wait_until_healthy()
    eventually(lambda: status_of(container)["state"] != "starting")
    eventually(lambda: not any("being rebuilt" in problem for problem in status_of(container)["problems"]))


def status_of(container):
    return json.loads(container.execute("kwsd", "status", "--json"))


def http_status(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=TIMEOUT) as response:
            return response.status
    except urllib.error.HTTPError as error:
        return error.code


def users(container):
    return {Path(f"/proc/{pid}").stat().st_uid for line, pid in container.processes().items() if "tini" not in line}


def compiled_files(data):
    return {path: path.stat().st_mtime_ns for path in data.rglob("*.o")}


def test_the_add_on_from_a_first_visit_through_a_restart_to_an_upgrade(create, data, supervisor):
    assert CORPUS.is_dir(), "the first visit needs KWSD_CORPUS to name a corpus; see docs/measurements/corpus.md"
    write_options(data)
    container = create(ADD_ON)
    assert not container.is_healthy()
    container.start()
    container.wait_until_healthy()
    assert users(container) == {10400}
    assert eventually(lambda: supervisor.discovered) == [
        {"service": "wyoming", "config": {"uri": f"tcp://{HOSTNAME}:10400"}}
    ]
    assert http_status("http://127.0.0.1:8099/") == 403
    with ingress("127.0.0.1", 8099, source=SUPERVISOR) as url, browser_page() as page:
        first_visit(page, url, "127.0.0.1", 10400)
    # This word is not in the dictionary, so espeak-ng pronounces it. The command runs as root, as under `docker exec`.
    container.execute("kwsd-enroll", "typed", "--text", "hey zorblatt")
    add_released_keyword(data)
    keywords = {SPOKEN, TYPED, "typed", "format-1"}
    assert container.stop() == 0

    write_options(data)
    container.start()
    wait_until_rebuilt(container)
    assert through_wyoming(call_of(SPOKEN, 4)) == (keywords, SPOKEN)
    assert through_wyoming(say("hey zorblatt")) == (keywords, "typed")
    assert container.stop() == 0

    # The next release has models with which every keyword must be rebuilt. Its data comes from a restored backup.
    (source,) = container.root.glob("opt/kwsd/lib/*/site-packages/kwsd/enroll/build.py")
    source.write_text(source.read_text().replace("\n_BUILD_VERSION = ", "\n_BUILD_VERSION = 1 + "))
    run(*BUILDAH, "commit", "--format=docker", container.name, "localhost/kwsd-next")
    run("chown", "-R", "0:0", data)
    store = Store(data / "kwsd/keywords")
    before = {name: store.load(name) for name in keywords}
    upgraded = create(ADD_ON, image="localhost/kwsd-next")
    upgraded.start()
    wait_until_rebuilt(upgraded)
    assert through_wyoming(call_of(SPOKEN, 4)) == (keywords, SPOKEN)
    assert through_wyoming(say("good morning")) == (keywords, "format-1")
    for name, old in before.items():
        assert store.load(name).built_by != old.built_by
        assert [take.tobytes() for take in store.load(name).takes] == [take.tobytes() for take in old.takes]
    assert not compiled_files(data)  # The image was built on this machine, so nothing was left to compile.
    assert upgraded.stop() == 0


def test_the_satellite_option_with_the_supervisors_sound_server(create, data, supervisor, microphone, home):
    microphone.start()
    (home / "client.conf").write_text("default-server = unix://run/audio/s\nautospawn = no\n")
    (home / "asound.conf").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
    mounts = {"pulse": "/run/audio", "client.conf": "/etc/pulse/client.conf", "asound.conf": "/etc/asound.conf"}
    container = create(ADD_ON, *(f"--volume={home / name}:{target}:ro" for name, target in mounts.items()))
    write_options(data, satellite=True)
    add_released_keyword(data)
    container.start()
    wait_until_rebuilt(container)
    eventually(lambda: "Add an ESPHome device" in container.log)
    eventually(lambda: status_of(container)["time"] > 0)
    port, key = re.search(rf"host {HOSTNAME}, port (\d+) and the encryption key (\S+)", container.log).groups()

    async def converse(site, recorder):
        async with HomeAssistant(int(port), key) as assistant:
            await asyncio.to_thread(microphone.play, spaced(say("good morning")))
            assert await assistant.next_message() == ("start", "format 1", "")
            assistant.answer(f"{site}/answer")
            await recorder.wait_for_tone(2000, 0.35)  # Making stereo of it takes 3 dB.

    recorder = SpeakerRecorder(home)
    try:
        with http_server({"answer": tone(2000, 3, "FLAC")}) as site:
            asyncio.run(converse(site, recorder))
    finally:
        recorder.process.kill()
        recorder.process.wait()
    assert users(container) == {10400}
    assert container.stop() == 0


def test_a_plain_container_as_another_user_on_another_processor(create, data):
    container = create("--user=1234:1234", "--env=NUMBA_CPU_NAME=generic")
    container.start()
    assert container.wait([]) == 1
    assert "the user 1234 cannot write to /data" in container.log

    add_released_keyword(data)
    run("chown", "-R", "1234:1234", data)
    container.start()
    (token,) = eventually(lambda: re.findall(r"\?token=(\S+)", container.log))
    assert http_status(f"http://127.0.0.1:8573/{token}/") == 200  # The page does not wait for the compilation.
    assert http_status("http://127.0.0.1:8573/") == 401
    assert not container.is_healthy()
    eventually(lambda: compiled_files(data))
    wait_until_rebuilt(container)
    assert through_wyoming(say("good morning")) == ({"format-1"}, "format-1")
    compiled, pids = compiled_files(data), container.processes().values()
    os.kill(container.pid_of("kwsd web"), signal.SIGKILL)
    assert container.wait(pids) == 1
    assert "the page was killed" in container.log

    container.start()
    wait_until_rebuilt(container)
    assert through_wyoming(say("good morning")) == ({"format-1"}, "format-1")
    assert compiled_files(data) == compiled

    os.kill(container.pid_of("kwsd run"), signal.SIGSTOP)
    eventually(lambda: "the daemon does not answer" in container.log)
    eventually(lambda: not container.is_healthy())
    assert container.stop() == 0
    assert "killing a part that does not stop" in container.log


def test_the_user_joins_the_group_of_the_sound_card(create, home):
    (home / "dev/snd").mkdir(parents=True)
    (home / "dev/snd/pcmC0D0c").touch()
    os.chown(home / "dev/snd/pcmC0D0c", 0, 63)
    code = "import os, pathlib; from kwsd.container import user; user._SOUND_DEVICES = pathlib.Path('/mnt/snd')"
    code += "; user.drop_privileges(pathlib.Path.home()); print(os.getuid(), os.getgid(), *os.getgroups())"
    assert create(f"--volume={home}/dev:/mnt").execute("python", "-c", code).split() == ["10400", "10400", "63"]


def test_the_images_ffmpeg_decodes_what_phones_record_and_home_assistant_sends(create, data):
    container = create()
    (original,) = write(data, speech := spaced(say("hey computer")))
    codecs = {"m4a": "aac", "caf": "alac", "webm": "libopus", "3gp": "aac", "ogg": "libvorbis", "aac": "aac"}
    for suffix, codec in (codecs | {"mp3": "libmp3lame", "flac": "flac", "wav": "pcm_s24le"}).items():
        run("ffmpeg", "-i", original, "-ar", "48000", "-c:a", codec, data / f"take.{suffix}")
        container.execute("ffmpeg", "-y", "-i", f"/data/take.{suffix}", "-f", "f32le", "-ar", "16000", "/data/raw")
        assert rms(np.fromfile(data / "raw", np.float32)) == pytest.approx(rms(speech), rel=0.1), suffix
    container.execute("kwsd-enroll", "spoken", "/data/take.m4a", "/data/take.webm", "/data/take.3gp")


def test_the_image_holds_none_of_this_machines_settings(create):
    root = create().root
    for name in ("etc/pip.conf", "etc/pip.pem", "etc/apt/apt.conf"):  # buildah leaves empty mount points.
        assert not (root / name).exists() or not (root / name).read_bytes()
