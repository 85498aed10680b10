"""Tests of the page in Chromium, with the real daemon, the virtual microphone and streaming Wyoming clients."""

import contextlib
import shutil
import socket

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.apps.first_visit import SPOKEN, TYPED, first_visit
from tests.apps.ingress import ingress
from tests.apps.test_web import serving
from tests.programs import TIMEOUT, eventually
from tests.sounds import hiss, needs_corpus, say, spaced, takes_of, write

HIGH_SENSITIVITY = 0.9  # A rhyme of the keyword is always detected at this sensitivity.
MARKUP = "<img src=x>"


@pytest.fixture
def web():
    with serving() as client:
        yield client


@contextlib.contextmanager
def browser_page(*flags):
    """Yield a page of a phone's width. Any error in a script fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium, which tools/test installs")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--no-proxy-server", *flags]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags, timeout=1000 * TIMEOUT)
        page, errors = browser.new_page(viewport={"width": 320, "height": 640}, reduced_motion="reduce"), []
        page.on("pageerror", errors.append)
        page.set_default_timeout(1000 * TIMEOUT)
        expect.set_options(timeout=3000 * TIMEOUT)
        try:
            yield page
        finally:
            browser.close()
            assert errors == []


@pytest.fixture
def page():
    with browser_page() as opened:
        yield opened


@needs_corpus
def test_the_first_visit_behind_ingress_with_no_microphone(start_daemon, store):
    def check_step(_):
        assert page.frames[1].evaluate("document.documentElement.scrollWidth <= innerWidth")

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with (
        serving("--trusted-proxy", "127.0.0.2") as web,
        ingress(*web.host.split(":"), source="127.0.0.2") as url,
        browser_page("--host-resolver-rules=MAP home.test 127.0.0.1") as page,
    ):
        url = url.replace("127.0.0.1", "home.test")  # Like http://homeassistant.local, it is no secure context.
        page.goto(url)
        frame = page.frame_locator("iframe")
        expect(frame.locator("#problems")).to_contain_text("connects as soon as it runs")
        start_daemon("--input", "none", "--wyoming", f"tcp://127.0.0.1:{port}")
        first_visit(page, url, "127.0.0.1", port, check_step)
        frame.get_by_role("link", name="Enrol").click()
        expect(frame.get_by_role("radio", name="This device Browsers give their microphone only to")).to_be_disabled()
        expect(frame.get_by_role("button", name="recorder")).to_be_visible()
    assert (len(store.load(SPOKEN).takes), store.load(TYPED).text) == (3, TYPED)


def test_takes_through_the_browser_and_a_take_of_another_word(web, start_daemon, home):
    (speech,) = write(home / "speech", np.concatenate([spaced(*takes_of("hey computer"), gap=0.3), hiss(40)]))
    fake = "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"
    daemon = start_daemon("--input", "-")
    with browser_page(*fake, f"--use-file-for-fake-audio-capture={speech}") as page:
        page.goto(web.address + "#enrol")
        page.get_by_label("Type the wake word").fill("привет")
        expect(page.locator("#pronunciation")).to_contain_text("work in any language")
        expect(page.locator("#pronunciation")).not_to_contain_text("--")
        page.get_by_role("radio", name="This device").check()
        page.get_by_role("button", name="Start recording").click()
        expect(page.locator("#prompt")).to_contain_text("3 times")
        page.wait_for_timeout(8500)  # The three takes last 7 s.
        page.get_by_role("button", name="Done").click()
        expect(page.locator("#takes li")).to_have_count(3)
        expect(page.locator("#save")).to_be_enabled()

        page.set_input_files("#sounds", write(home / "other", takes_of("good morning")[0]))
        expect(page.locator("#save")).to_have_text("Redo take 4 first")
        page.get_by_role("button", name="Discard take 4").click()
        expect(page.locator("#save")).to_be_enabled()

        daemon.close()
        expect(page.locator("#state")).to_have_text("Offline")
        start_daemon("--input", "-")
        expect(page.locator("#take-problem")).to_contain_text("kwsd was restarted")
        expect(page.locator("#takes li")).to_have_count(0)


def test_enrol_detect_feedback_undo_and_restart_in_a_browser(
    microphone, web, page, start_daemon, store, config_file, home
):
    def press(name):
        page.get_by_role("button", name=name).first.press("Enter")

    def visit(view):
        check_layout()
        page.get_by_role("link", name=view, exact=True).press("Enter")

    def check_layout():
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert page.locator("img").count() == 1  # The only image is the logo, so MARKUP was not parsed as HTML.

    errors, state, toast = [], page.locator("#state"), page.locator("#toast")
    page.on("console", lambda message: errors.append(message.text))
    config_file.write_text(f"clips: {home}/clips\nsensitivity: {HIGH_SENSITIVITY}\non_detection: 'true {MARKUP}'")
    microphone.start()
    desk = "master=mic.monitor", "source_name=desk", "source_properties=device.description=Desk"
    microphone.control("load-module", "module-remap-source", *desk)
    daemon = start_daemon()
    page.goto(web.address)

    page.get_by_text("Choose another microphone").click()
    expect(page.get_by_role("radio")).to_have_count(2)  # What a loudspeaker plays is not offered.
    page.get_by_role("radio", name="Desk").click()
    expect(page.locator("#sources .row").first).to_contain_text("Desk")
    for name in ("mic.monitor", "none", str(config_file)):
        assert "from the list" in daemon.peer.ask("choose_microphone", name=name)["message"]

    visit("Enrol")
    page.get_by_label("Type the wake word").fill(MARKUP)
    first, *others = takes_of("hey computer")
    page.set_input_files("#sounds", write(home / "takes", first))
    expect(page.locator("#takes li")).to_have_count(1)
    expect(page.locator("#record")).to_be_enabled()
    press("Go on recording")
    for number, take in enumerate(others, 2):
        expect(page.locator("#prompt")).to_contain_text(f"Take {number} of 3")
        eventually(lambda: daemon.peer.ask("status")["enrolling"])
        microphone.play(np.concatenate([take, hiss(0.5)]))
    expect(page.locator("#save")).to_have_text("Save wake word")
    expect(page.locator("#save")).to_be_enabled()
    press("Save wake word")
    expect(page.locator("#save")).to_have_text("Saved")
    expect(page.locator("#verdict")).to_contain_text(MARKUP)
    assert len(store.load(MARKUP).takes) == 3
    microphone.play(spaced(say("hey commuter")))
    expect(page.locator("#live-test")).to_contain_text("Heard it")

    visit("History")
    expect(page.locator("#retention")).to_contain_text("kept on disk")
    with page.expect_response("**/clip?*") as clip:
        press(f"Play this wake of {MARKUP}")
    assert clip.value.ok
    eventually(lambda: list(home.glob("clips/*.wav")))
    daemon.close()
    expect(state).to_have_text("Offline")
    expect(page.get_by_role("alert").first).to_contain_text("kwsd run")
    before = page.locator("#entries .feedback").first.get_attribute("aria-describedby")
    daemon = start_daemon()
    eventually(lambda: "Desk" in daemon.peer.ask("status")["input"])
    expect(page.locator("#entries .feedback").first).not_to_have_attribute("aria-describedby", before)
    press("Not me calling")
    expect(page.locator("#entries")).to_contain_text("Taught")
    assert len(store.load(MARKUP).false_wakes) == 1
    press("Undo")
    expect(page.locator("#entries")).to_contain_text("Not me calling")
    assert not store.load(MARKUP).false_wakes

    visit("Wake words")
    page.get_by_label("Sensitivity").press("ArrowLeft")
    expect(page.locator("#cards")).to_contain_text("About 55 false wakes an hour")
    expect(toast).to_contain_text("Saved")
    expect(page.locator("#cards")).to_contain_text("Undo takes back the change of sensitivity")
    press("Undo the change of sensitivity")
    expect(page.get_by_label("Sensitivity", exact=True)).to_have_value("0.9")
    assert len(store.load(MARKUP).takes) == 3
    slider = page.get_by_label("Sensitivity", exact=True)
    undo = "slider.closest('.card').querySelector('[aria-label^=Undo]')"
    assert slider.evaluate(f"slider => (slider.oninput(), {undo}.ariaDisabled)") == "true"  # The move is not saved yet.
    slider.press("ArrowLeft")
    expect(toast).to_contain_text("Saved")
    expect(page.locator("#cards code")).to_contain_text("true")
    press(f"Rename {MARKUP}")
    page.keyboard.type("__proto__\n")
    press("Remove __proto__")
    page.get_by_role("dialog").get_by_role("button", name="Remove").press("Enter")
    expect(page.locator("#keywords-empty")).to_be_visible()
    expect(toast).to_contain_text("Removed")
    press("Undo")
    expect(page.get_by_role("heading", name="__proto__")).to_be_visible()
    assert daemon.peer.ask("status")["keywords"] == {"__proto__": 0.85}

    visit("Live")
    press("Mute")
    expect(state).to_have_text("Muted")
    expect(page.get_by_role("meter")).to_have_attribute("aria-valuetext", "0%, where it needs 15%")
    assert "unmute" in daemon.peer.ask("record")["message"]
    config_file.write_text("allow_changes: false")
    daemon.peer.ask("reload")
    expect(page.get_by_role("radio", name="Desk")).to_be_disabled()
    for request, fields in (("choose_microphone", {}), ("record", {"satellite": 1})):
        assert "allow_changes" in daemon.peer.ask(request, **fields)["message"]
    check_layout()
    # Requests that were made while the daemon was down get a 409.
    assert [error for error in errors if "409" not in str(error)] == []
