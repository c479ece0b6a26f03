"""Planning, off the event loop: incidents side by side, and only the latest request of each."""

import asyncio
import os
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from restorer.agent.switching import jobs
from restorer.agent.switching.jobs import PlanRequest, PlanResult
from restorer.logs import get_logger
from restorer.planning.planner import Planner

_log = get_logger(__name__)
_Result = TypeVar("_Result")


class Workers:
    """`deliver` is called on the event loop, with each result and the time at which it was asked for."""

    def __init__(self, deliver: Callable[[PlanResult, float], None]) -> None:
        self._loop, self._deliver = asyncio.get_running_loop(), deliver
        self._pool = ThreadPoolExecutor(max(2, os.cpu_count() or 1), "planner")
        self._improver = ThreadPoolExecutor(1, "improver")  # apart, so that no new fault queues behind a long search
        self._cancels: dict[str, threading.Event] = {}
        self._improving: dict[str, threading.Event] = {}

    @property
    def busy(self) -> bool:
        return bool(self._cancels)

    def submit(self, planner: Planner, request: PlanRequest, now: float) -> None:
        for searches in (self._cancels, self._improving):
            if earlier := searches.pop(request.incident, None):
                earlier.set()
        cancel = self._cancels[request.incident] = threading.Event()

        def arrive(result: PlanResult) -> None:
            if not cancel.is_set():
                if result.final:
                    del self._cancels[request.incident]
                    if jobs.may_improve(request, result):
                        self._improve(planner, request, result, now)
                self._deliver(result, now)

        def hand_over(result: PlanResult) -> None:
            if not cancel.is_set():
                self._loop.call_soon_threadsafe(arrive, result)

        def work() -> None:
            try:
                if not cancel.is_set():
                    jobs.answer(planner, request, hand_over, cancel)
            except Exception as error:
                # One incident that the planner cannot handle must not silence the agent for the others.
                _log.exception("the planner failed", incident=request.incident)
                hand_over(jobs.no_plans(request, f"the planner failed: {error!r}"))

        self._pool.submit(work)

    def improve_only(self, incidents: Collection[str]) -> None:
        """The plans of the others no longer wait."""
        for id in self._improving.keys() - incidents:
            self._improving.pop(id).set()

    def cancel_all(self) -> None:
        self.improve_only(())
        while self._cancels:
            self._cancels.popitem()[1].set()

    def close(self) -> None:
        self.cancel_all()
        for pool in (self._pool, self._improver):
            pool.shutdown(wait=False, cancel_futures=True)

    def _improve(self, planner: Planner, request: PlanRequest, shown: PlanResult, now: float) -> None:
        cancel = self._improving[request.incident] = threading.Event()

        def arrive(result: PlanResult) -> None:
            if not cancel.is_set():
                self._deliver(result, now)

        def work() -> None:
            try:
                if not cancel.is_set() and (result := jobs.improvement(planner, request, shown, cancel)):
                    self._loop.call_soon_threadsafe(arrive, result)
            except Exception:
                _log.exception("the planner failed to improve the plans", incident=request.incident)

        self._improver.submit(work)


async def in_background(work: Callable[[], _Result]) -> _Result:
    """Like `asyncio.to_thread`, but the process need not wait for it to stop: compiling can take a minute."""
    done: Future[_Result] = Future()

    def run() -> None:
        if done.set_running_or_notify_cancel():
            try:
                done.set_result(work())
            except Exception as error:
                done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(done)
