"""The latest value under each key, streamed to every open page as server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any

from pydantic_core import to_jsonable_python


class Feed:
    """A slow page skips to the newest values, so nothing queues for it."""

    def __init__(self) -> None:
        self._events: dict[tuple[str, str], str] = {}
        self._changed = asyncio.Event()
        self._open = True

    def put(self, kind: str, value: Any, id: str = "") -> None:
        """A value of None removes the key."""
        if value is None:
            self._events.pop((kind, id), None)
        else:
            self._events[kind, id] = event(kind, id, value)
        self._wake()

    def close(self) -> None:
        self._open = False
        self._wake()

    async def follow(self) -> AsyncIterator[str]:
        sent: dict[tuple[str, str], str] = {}
        yield "retry: 1000\n\n"
        while self._open:
            changed, events = self._changed, dict(self._events)
            news = [event(*key, None) for key in sent if key not in events]
            news += [text for key, text in events.items() if sent.get(key) != text]
            sent = events
            if news:
                yield "".join(news)
            await changed.wait()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()


def event(kind: str, id: str, value: Any) -> str:
    return f"data: {json.dumps([kind, id, to_jsonable_python(value)], separators=(',', ':'))}\n\n"
