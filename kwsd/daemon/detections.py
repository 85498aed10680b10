"""Delivery of detections and near misses, from every audio source, to clients, commands and the history."""

import asyncio
from pathlib import Path

from kwsd.daemon.commands import CommandRunner
from kwsd.daemon.history import clips
from kwsd.daemon.history.tracks import Track, Tracks, distance_of
from kwsd.daemon.keywords import LoadedKeywords
from kwsd.daemon.listening.backlog import SHEDDING, Backlog
from kwsd.daemon.rpc.protocol import INPUT, MAX_ENROLLING_SECONDS, Event
from kwsd.daemon.rpc.server import Connection, Server
from kwsd.daemon.wyoming.satellites import Satellites
from kwsd.kernels.arrays import RATE, Floats
from kwsd.logs import log


class Detections:
    """Publishes detections, except while someone is enrolling: a take must not count as a detection."""

    def __init__(self, keywords: LoadedKeywords, server: Server, tracks: Tracks) -> None:
        self._keywords, self._server, self.tracks = keywords, server, tracks
        self.count = 0
        self.satellites = Satellites()
        self.commands = CommandRunner()
        self.backlogs: set[Backlog] = set()  # one for each Wyoming connection
        self._save_errors: dict[Path, str | None] = {}  # the outcome of the last save, by folder
        self._enrollers: dict[object, asyncio.TimerHandle] = {}

    @property
    def enrolling(self) -> bool:
        return bool(self._enrollers)

    @property
    def problems(self) -> list[str]:
        config = self._keywords.config
        unsaved = [error for folder, error in self._save_errors.items() if error and folder == config.clips]
        shedding = [f"on Wyoming, {SHEDDING}"] if any(backlog.shedding for backlog in self.backlogs) else []
        return unsaved + shedding + self.commands.problems(config)

    @property
    def satellite_monitors(self) -> list[Connection]:
        return [each for each in self._server.connections if each.monitoring and each.all_sources]

    def suppress(self, enroller: object) -> None:
        """Drop all detections until `release`, or for `MAX_ENROLLING_SECONDS` at most."""
        self.release(enroller)
        self._enrollers[enroller] = asyncio.get_running_loop().call_later(MAX_ENROLLING_SECONDS, self.release, enroller)

    def release(self, enroller: object) -> None:
        if timer := self._enrollers.pop(enroller, None):
            timer.cancel()
            for track in self.tracks.active:  # The stream may report the last take after this moment.
                track.enrolled_until = track.buffer.written / RATE

    def publish(self, track: Track, detection: Event, clip: Floats) -> bool:
        """Send a detection to the clients, count it and store it. Return False if it was suppressed instead."""
        keyword, confidence = detection["keyword"], round(detection["confidence"], 3)
        if self._is_suppressed(track, detection):
            log.info("ignored, since someone is enrolling", keyword=keyword, source=track.source)
            return False
        monitored = detection | track.source_fields
        plain = {key: value for key, value in monitored.items() if key != "needed"}
        for connection in self._server.connections:
            if connection.wants(plain):
                distance = {"distance": distance_of(detection, clip)} if connection.wants_distance else {}
                connection.send((monitored if connection.monitoring else plain) | distance)
        self.count += 1
        self.tracks.add_event(track, detection, clip)
        log.info("detected", keyword=keyword, confidence=confidence, time=detection["time"], source=track.source)
        # Wyoming has no authentication, so its clients must not be able to start a command.
        if track.source == INPUT and (command := self._keywords.file_config.command_of(keyword)):
            self.commands.start(command, plain)
        if folder := self._keywords.config.clips:
            asyncio.get_running_loop().run_in_executor(None, self._save_clip, folder, keyword, clip)
        return True

    def publish_near_miss(self, track: Track, near_miss: Event, clip: Floats) -> None:
        if not self._is_suppressed(track, near_miss) and self.tracks.add_event(track, near_miss, clip):
            for connection in self._server.connections:
                if connection.monitoring and connection.wants(event := near_miss | track.source_fields):
                    connection.send(event)

    def _save_clip(self, folder: Path, keyword: str, clip: Floats) -> None:
        self._save_errors = {folder: clips.save(folder, keyword, clip)}

    def _is_suppressed(self, track: Track, event: Event) -> bool:
        return self.enrolling or event["start"] < track.enrolled_until
