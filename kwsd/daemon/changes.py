"""The requests that change keywords or lasting settings. Each is answered once the change is in force."""

import asyncio
from typing import Any

import structlog

from kwsd.daemon.keywords import Keywords
from kwsd.daemon.memory import Memory
from kwsd.daemon.protocol import Event
from kwsd.daemon.reloading import Reloader
from kwsd.daemon.worker import Worker
from kwsd.enroll import editing, mending
from kwsd.errors import KwsdError
from kwsd.store import lasting

log = structlog.get_logger()


class Changes:
    def __init__(self, keywords: Keywords, memory: Memory, reloader: Reloader) -> None:
        self._keywords, self._memory, self._reloader = keywords, memory, reloader
        self._worker = Worker()

    async def make(self, request: str, arguments: dict[str, Any]) -> Event:
        """The fields of the answer."""
        if not self._keywords.config.allow_changes:
            cure = "set allow_changes: true in its config file, or work on the folder itself, with --keywords"
            raise KwsdError(f"the daemon takes no changes through its socket; {cure}")
        fields = await self._apply(request, **arguments)
        log.info("changed on request", request=request, keyword=fields.get("keyword", arguments["keyword"]))
        await self._reloader.reload()
        return fields

    async def _apply(self, request: str, keyword: Any, **more: Any) -> Event:
        config = self._keywords.configured
        match request:
            case "wrong":
                keyword, wake = self._memory.last_wake(keyword)
                return _mended(keyword, await self._worker.run(mending.wrong, config, keyword, wake))
            case "missed":
                recent = self._memory.recent(keyword)
                return _mended(keyword, await self._worker.run(mending.missed, config, keyword, recent))
            case "drop":
                verdict = await self._worker.run(editing.drop, config, keyword, **more)
                return {"summary": verdict.summary, "warnings": verdict.warnings}
            case "undo":
                return {"keyword": await asyncio.to_thread(editing.undo, config, keyword)}
            case "rename":
                await asyncio.to_thread(editing.rename, config, keyword, more["to"], force=more["force"])
            case "remove":
                await asyncio.to_thread(editing.remove, config, keyword, **more)
            case "save_sensitivity":
                # It must be laid over what the config file says now, or an edit there would seem the later one.
                await self._reloader.reload(config_too=True)
                await asyncio.to_thread(lasting.set_sensitivity, self._keywords.configured, more["value"], keyword)
        return {}


def _mended(keyword: str, mended: mending.Mended) -> Event:
    verdict = {"summary": mended.verdict.summary, "warnings": mended.verdict.warnings}
    return {"keyword": keyword, "source": mended.source, "ago": round(mended.ago, 1), **verdict}
