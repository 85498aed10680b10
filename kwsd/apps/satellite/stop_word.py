"""The word that ends a ring or speech. The daemon listens for it only then, and tells no other client."""

import asyncio
from collections.abc import Callable, Sequence

from kwsd import AsyncClient, KwsdError
from kwsd.apps.satellite import log
from kwsd.apps.satellite.daemon_client import DaemonClient
from kwsd.phrases import phrase_of

# These were chosen on the training split, in the scenes of `tools.measure.satellite.stop_word`. The second is lower,
# since the satellite's own speech could resemble the word. It gives about one false stop in ten minutes of that speech.
RING_SENSITIVITY, SPEECH_SENSITIVITY = 0.75, 0.6
# Over other sounds, a typed syllable reaches the daemon's verifier only at this sensitivity. So the satellite asks for
# this one, and then holds the verified confidence to those above.
TYPED_SEARCH_SENSITIVITY = 0.95

_BUILT_IN = "stop"


class StopWord:
    """A keyword that is reserved in the daemon: the user's own `keyword`, or else the English "stop"."""

    def __init__(self, keyword: str | None, on_heard: Callable[[], None], on_change: Callable[[], None]) -> None:
        self.keyword, self._on_heard, self._on_change = keyword, on_heard, on_change
        self.problem: str | None = None
        self._listening_over: str | None = None  # It is "ring" or "speech" while the word is listened for.
        self._min_confidence = 0.0
        self._outdated = asyncio.Event()

    def listen(self, *, ringing: bool, speeches: Sequence[str], cancels_echo: bool) -> None:
        """Listen while there is a ring, or while the texts in `speeches` are spoken."""
        sound = "speech" if speeches else "ring" if ringing else None
        if not cancels_echo and phrase_of(self.keyword or _BUILT_IN).lower() in " ".join(speeches).lower():
            sound = None  # The daemon could not tell the satellite's own voice from the user's.
        if sound != self._listening_over:
            self._listening_over = sound
            self._outdated.set()

    def on_keywords_changed(self, renamed: dict[str, str]) -> None:
        if self.keyword in renamed:
            self.keyword = renamed[self.keyword]
            log.warning("the stop word was renamed; change --stop-word before the next start", keyword=self.keyword)
        self._outdated.set()

    async def run(self, daemon: DaemonClient) -> None:
        """Keep the reservation up to date until the daemon goes away."""
        async with daemon.connect() as client:
            reading = asyncio.create_task(self._read(client))
            reading.add_done_callback(lambda _: self._outdated.set())
            try:
                while not reading.done():
                    self._outdated.clear()
                    self._set_problem(await self._reserve(client))
                    await self._outdated.wait()
            finally:
                reading.cancel()
                await asyncio.gather(reading, return_exceptions=True)

    async def _read(self, client: AsyncClient) -> None:
        async for event in client.events():
            if event["event"] == "detection" and event.get("reserved") and event["confidence"] >= self._min_confidence:
                log.info("heard the stop word", confidence=round(event["confidence"], 3))
                self._on_heard()

    async def _reserve(self, client: AsyncClient) -> str | None:
        """Reserve the user's keyword, or failing that the built-in word. Return what went wrong, if anything did."""
        problem = None
        if self.keyword:
            try:
                typed = not (await client.request("keyword", keyword=self.keyword))["takes"]
                await self._request(client, typed, keyword=self.keyword)
                return None
            except KwsdError as error:
                problem = f'the stop word is the English "{_BUILT_IN}" for now, since {error}'
        try:
            await self._request(client, typed=True, text=_BUILT_IN)
        except KwsdError as error:
            problem = f"there is no stop word, since {error}"
        return problem

    async def _request(self, client: AsyncClient, typed: bool, **word: str) -> None:
        self._min_confidence = 1 - (RING_SENSITIVITY if self._listening_over == "ring" else SPEECH_SENSITIVITY)
        sensitivity = TYPED_SEARCH_SENSITIVITY if typed else RING_SENSITIVITY
        await client.request("reserve", **word, listen=self._listening_over is not None, sensitivity=sensitivity)

    def _set_problem(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("not listening for the stop word as set", problem=problem)
        self.problem = problem
        self._on_change()
