"""Background work of which there is one at a time."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

log = structlog.get_logger()


class Job:
    def __init__(self) -> None:
        self._wanted: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()  # with those that are still tidying up
        self._turn = asyncio.Lock()

    @property
    def running(self) -> bool:
        return bool(self._wanted and not self._wanted.done())

    def start(self, work: Callable[[], Awaitable[object]]) -> None:
        """Cancel what is running, and begin `work` once that has tidied up."""
        self.stop()
        self._wanted = asyncio.create_task(self._run(work))
        self._tasks.add(self._wanted)
        self._wanted.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        if self._wanted:
            self._wanted.cancel()
        self._wanted = None

    async def _run(self, work: Callable[[], Awaitable[object]]) -> None:
        async with self._turn:
            try:
                await work()
            except Exception:
                log.exception("a fault in the satellite")
