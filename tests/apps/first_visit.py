"""A new user's first visit to the page in Home Assistant's sidebar. It uses only the page and the Wyoming port."""

import json
import re

from playwright.sync_api import expect

from tests.apps.streaming_satellite import StreamingSatellite
from tests.programs import TIMEOUT, eventually
from tests.sounds import recorded

SPOKEN, TYPED = "hey chatterbox", "smart mirror"


def call_of(keyword, number):
    """Return a real person's call of `SPOKEN` or `TYPED`."""
    folder = "keywords/household/home3/hey-chatterbox" if keyword == SPOKEN else "keywords/crowd/anyone/smart-mirror"
    return recorded(folder, number, number + 1)[0]


def first_visit(page, url, wyoming_host, wyoming_port, on_step=lambda name: None):
    """Enrol `SPOKEN` and `TYPED` in a daemon that has no keywords and no microphone, and wake it with both."""
    expect.set_options(timeout=3000 * TIMEOUT)
    page.goto(url)
    frame = page.frame_locator("iframe")
    expect(frame.locator("#state")).to_have_text("No satellite")
    expect(frame.locator("#problems")).to_be_empty()
    on_step("welcome")
    frame.get_by_role("link", name="Get started").click()
    on_step("empty")
    with StreamingSatellite(wyoming_host, wyoming_port, ["okay nabu"]):  # This one stays in a silent room.
        expect(frame.get_by_role("radio", name="Satellite 1")).to_be_checked()
        with StreamingSatellite(wyoming_host, wyoming_port) as satellite:
            frame.get_by_role("radio", name="Satellite 2").check()
            _enrol_by_voice(frame, satellite, on_step)
            _enrol_by_typing(frame, satellite, on_step)
            _watch_a_wake(frame, satellite, on_step)


def _watch_a_wake(frame, satellite, on_step):
    frame.get_by_role("link", name="Live").click()
    first, second = frame.locator("#sources > li").first, frame.locator("#sources > li").last
    expect(first).to_contain_text("none of your wake words")
    satellite.say(call_of(TYPED, 13))
    expect(second).to_contain_text(re.compile(rf"Satellite 2.*{TYPED}Heard it.*\d+% match"))
    on_step("live")
    assert eventually(lambda: satellite.detections[1:]) == [TYPED]

    frame.get_by_role("link", name="History").click()
    wakes = frame.locator("#entries li", has_text="Woke")
    expect(wakes).to_contain_text([re.compile(f"{name}.*by satellite 2.*% match") for name in (TYPED, SPOKEN)])
    expect(frame.locator("#problems")).to_be_empty()
    on_step("history")


def _enrol_by_voice(frame, satellite, on_step):
    frame.get_by_label("Type the wake word").fill(SPOKEN)
    expect(frame.locator("#pronunciation")).to_contain_text("hay cha-ter-bahks")
    on_step("typed")
    frame.get_by_role("button", name="Start recording").click()
    for number in range(3):
        expect(frame.locator("#prompt")).to_contain_text(f"Take {number + 1} of 3. Speak to satellite 2.")
        _say_when_recording(frame, satellite, call_of(SPOKEN, number))
    on_step("recording")
    frame.get_by_role("button", name="Save wake word").click(timeout=3000 * TIMEOUT)
    expect(frame.locator("#save")).to_have_text("Saved")
    expect(frame.locator("#verdict")).to_contain_text("from 3 takes")
    assert satellite.detections == []
    satellite.say(call_of(SPOKEN, 4))
    expect(frame.locator("#trial-result")).to_contain_text("It works")
    assert eventually(lambda: satellite.detections) == [SPOKEN]
    expect(frame.locator("#next-steps")).to_contain_text(re.compile(f"Voice assistants.*wake word {SPOKEN}", re.S))
    on_step("tried")


def _enrol_by_typing(frame, satellite, on_step):
    """The satellite does not listen for the new keyword yet, so the page tries it on a recording."""
    satellite.names = [SPOKEN]
    frame.get_by_role("button", name="Enrol another").click()
    frame.get_by_label("Type the wake word").fill(TYPED)
    frame.get_by_role("button", name="Save it as typed").click()
    expect(frame.locator("#verdict")).to_contain_text("from its spelling")
    for keyword, outcome in ((SPOKEN, "would not wake"), (TYPED, "It works")):
        frame.get_by_role("button", name="Try it").click()
        _say_when_recording(frame, satellite, call_of(keyword, 11))
        expect(frame.locator("#trial-result")).to_contain_text(outcome)
        on_step(outcome)
    assert satellite.detections == [SPOKEN]
    satellite.names = [TYPED]  # The user has chosen it in Home Assistant.
    expect(frame.locator("#in-use")).to_have_text("Satellite 2 listens for it now.")


def _say_when_recording(frame, satellite, samples):
    """Wait until the daemon has the page's request, which a person's reaction time would cover."""
    options = {"method": "POST", "headers": {"X-Requested-With": "kwsd"}, "body": json.dumps({"request": "status"})}
    script = "async (_, options) => (await (await fetch('ask', options)).json()).enrolling"
    eventually(lambda: frame.locator("body").evaluate(script, options))
    satellite.say(samples)
