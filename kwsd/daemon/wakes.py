"""What becomes of a detection, whichever source it is from."""

import asyncio

import structlog

from kwsd.daemon import clips
from kwsd.daemon.keywords import Keywords
from kwsd.daemon.memory import Memory, Track
from kwsd.daemon.protocol import ENROLLING, Event
from kwsd.daemon.server import Connection, Server
from kwsd.kernels.arrays import RATE, Floats

log = structlog.get_logger()


class Wakes:
    def __init__(self, keywords: Keywords, server: Server, memory: Memory) -> None:
        self._keywords, self._server, self.memory = keywords, server, memory
        self.count = 0
        self._enrollers: dict[Connection, asyncio.TimerHandle] = {}

    @property
    def enrolling(self) -> bool:
        return bool(self._enrollers)

    def hush(self, enroller: Connection) -> None:
        self.release(enroller)
        self._enrollers[enroller] = asyncio.get_running_loop().call_later(ENROLLING, self.release, enroller)

    def release(self, enroller: Connection) -> None:
        if timer := self._enrollers.pop(enroller, None):
            timer.cancel()
            for track in self.memory.tracks:  # the last take may not have been judged yet
                track.enrolled_until = track.history.written / RATE

    def announce(self, track: Track, detection: Event, clip: Floats) -> bool:
        """Send it, count it and keep it. False if someone is enrolling, who says the word without calling."""
        keyword, confidence = detection["keyword"], round(detection["confidence"], 3)
        if self.enrolling or detection["start"] < track.enrolled_until:
            log.info("ignored, since someone is enrolling", keyword=keyword, source=track.source)
            return False
        self._server.broadcast(detection | {"source": track.source})
        self.count += 1
        self.memory.note(track, detection, clip)
        log.info("detected", keyword=keyword, confidence=confidence, time=detection["time"], source=track.source)
        if folder := self._keywords.config.clips:
            asyncio.get_running_loop().run_in_executor(None, clips.keep, folder, keyword, clip)
        return True
