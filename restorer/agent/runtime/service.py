"""The asyncio service around the core: the broker, the lease, the planner's threads and the journal."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterable, Callable
from functools import partial
from typing import Literal

from restorer.agent.core import INPUTS, Agent
from restorer.agent.runtime.inbox import Inbox
from restorer.agent.runtime.lease import CLAIM_EVERY_S, Lease
from restorer.agent.runtime.monitor import Metrics, monitoring
from restorer.agent.runtime.workers import Workers, in_background
from restorer.agent.settings import AgentSettings
from restorer.agent.storage import queries
from restorer.agent.storage.fitting import fitted
from restorer.agent.storage.journal import Journal, writing
from restorer.agent.storage.recorder import COMMANDS, Recorder
from restorer.agent.switching import jobs
from restorer.agent.switching.jobs import PlanResult
from restorer.agent.switching.state import Output, Standing
from restorer.errors import InputError, RestorerError
from restorer.input_limits import MAX_REJECTIONS_PER_S
from restorer.logs import get_logger
from restorer.network.model import Network
from restorer.planning.planner import Planner
from restorer.settings import BrokerSettings
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.history import HistoryQuery
from restorer.wire.link import Link

_log = get_logger(__name__)
_LISTEN_FIRST_S = 0.25  # time for an agent in charge to answer our first claim
_GATHER_S = 0.002
_MOST_QUERIES_WAITING = 16


async def serve(
    planner: Planner,
    broker: BrokerSettings,
    settings: AgentSettings,
    reloads: AsyncIterable[Callable[[], Network]] | None = None,
) -> None:
    """Run the agent until cancelled. Each item of `reloads` reads the network again."""
    with contextlib.ExitStack() as stack:
        journal = stack.enter_context(writing(planner.network.name, settings))
        service = _Service(planner, broker, settings, journal)
        stack.callback(service.workers.close)
        stack.enter_context(monitoring(service.metrics, settings.monitor))
        async with service.link, service.measurement_link, asyncio.TaskGroup() as tasks:
            tasks.create_task(service.keep_beating())
            await service.start()
            tasks.create_task(service.keep_answering())
            if reloads is not None:
                tasks.create_task(service.follow(reloads))
            await service.keep_working()


class _Service:
    def __init__(
        self, planner: Planner, broker: BrokerSettings, settings: AgentSettings, journal: Journal | None
    ) -> None:
        self._settings, self._journal, self._name = settings, journal, secrets.token_hex(6)
        with journal.explained("read") if journal else contextlib.nullcontext():
            memory = fitted(journal.memory() if journal else [], planner.sections)
        self._recorder = Recorder(Agent(planner, settings, memory, self._name), journal, time.time())
        self._topics, self._started = t.Topics(planner.network.name), time.time()
        self._lease = Lease(self._name, m.moment(self._started), settings.command_timeout_s)
        self._inbox, self._wake = Inbox(), asyncio.Event()
        self._results: list[tuple[PlanResult, float]] = []
        self._queries: asyncio.Queue[HistoryQuery] = asyncio.Queue(_MOST_QUERIES_WAITING)
        self._retained_plans: set[str] = set()  # the incidents that the broker holds plans for
        self._ready = self._link_broke = False
        self._rejections_left, self._measured_at = MAX_REJECTIONS_PER_S, 0.0
        self.metrics, self.workers = Metrics(), Workers(self._on_result)
        reports = (each for each in INPUTS if each is not t.MEASUREMENT)
        self.link = Link(
            broker,
            "agent",
            subscribe=self._topics.filters(*reports, t.LEASE, t.PLANS, t.ASK_HISTORY),
            on_message=self._on_message,
            on_connect=self._on_link_change,
            on_disconnect=self._on_link_change,
            will=lambda: self._status("offline"),
        )
        # A broker queues for each connection, and drops from a full queue whatever comes next.
        measurements = self._topics.filters(t.MEASUREMENT)
        self.measurement_link = Link(broker, "measurements", subscribe=measurements, on_message=self._on_measurement)

    @property
    def _agent(self) -> Agent:
        return self._recorder.agent

    async def start(self) -> None:
        _log.info(
            "starting; the first run compiles the kernels, which takes a while", network=self._agent.state.network.name
        )
        await in_background(lambda: jobs.warm_up(self._agent.state.planner, self._settings.planning))
        await self.link.wait_connected()
        await self.measurement_link.wait_connected()
        await asyncio.sleep(_LISTEN_FIRST_S)
        self._round()
        self._ready = True
        self._beat()
        _log.info("ready", mode=self._agent.state.mode, journal=str(self._journal.path) if self._journal else None)

    async def keep_working(self) -> None:
        while True:
            deadline = self._agent.deadline()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if deadline is None else deadline - time.time()):
                    await self._wake.wait()
            # Measurements travel apart, so let those that were sent before a fault catch up with it.
            await asyncio.sleep(_GATHER_S if time.monotonic() < self._measured_at + _GATHER_S else 0)
            self._wake.clear()
            began = time.monotonic()
            busy = self._round()
            if self._inbox:
                self._wake.set()
            # Under a stream of reports, leave the interpreter to the planner's threads for as long again.
            await asyncio.sleep(time.monotonic() - began if busy else 0)

    async def keep_beating(self) -> None:
        beats = round(m.HEARTBEAT_S / CLAIM_EVERY_S)
        while True:
            self._rejections_left = MAX_REJECTIONS_PER_S
            self._beat()
            for _ in range(beats):
                self._claim()
                self._wake.set()  # a lease comes and goes with time alone
                await asyncio.sleep(CLAIM_EVERY_S)
                if self._journal and not (self.workers.busy or self._results):
                    self._journal.tidy()

    async def keep_answering(self) -> None:
        """One query at a time, off the event loop, so that reading the history delays no step."""
        while True:
            query = await self._queries.get()
            if self._lease.role(time.monotonic()) != "standby":
                read = partial(queries.answer, self._settings.state_dir, list(self._agent.state.events), query)
                self.link.publish(*self._topics.encode(t.HISTORY, await in_background(read)))

    async def follow(self, reloads: AsyncIterable[Callable[[], Network]]) -> None:
        async for read in reloads:
            try:
                self._change_to(await in_background(partial(self._new_planner, read)))
            except RestorerError as error:
                self._agent.warn(f"the old network stays, since the new one is refused: {error}", time.time())
            self._wake.set()

    def _new_planner(self, read: Callable[[], Network]) -> Planner:
        return jobs.warm_up(Planner(read()), self._settings.planning)

    def _change_to(self, planner: Planner) -> None:
        old = self._agent.state
        if planner.network.name != old.network.name:
            raise InputError(f"its name has changed to {planner.network.name!r}, and with it every topic")
        agent = Agent(planner, self._settings, fitted(old.memory.all_rows(), planner.sections), self._name)
        agent.state.events = old.events
        self.workers.cancel_all()
        self._results.clear()
        self._recorder = Recorder(agent, self._journal, time.time())
        agent.warn("the network has been loaded again", time.time())

    def _on_message(self, message: t.Message) -> None:
        topic, id = self._topics.parse(message.topic) or (None, "")
        if topic is t.PLANS:
            (self._retained_plans.add if message.payload else self._retained_plans.discard)(id)
        elif topic is t.LEASE:
            with contextlib.suppress(InputError):
                claim = self._topics.decode(message).body
                if not message.retain and self._lease.hear(claim, time.monotonic()):
                    self._claim()
        elif topic is t.ASK_HISTORY and not message.retain:
            self._on_query(message)
        else:
            self._inbox.add(message)
            self._wake.set()

    def _on_query(self, message: t.Message) -> None:
        try:
            self._queries.put_nowait(self._topics.decode(message).body)
        except (InputError, asyncio.QueueFull) as error:
            self._agent.reject(message.topic, str(error) or "too many queries are waiting", time.time())
            self._wake.set()

    def _on_measurement(self, message: t.Message) -> None:
        self._measured_at = time.monotonic()
        self._inbox.add_measurement(message, self._measured_at)
        self._wake.set()

    def _on_result(self, result: PlanResult, asked_at: float) -> None:
        self._results.append((result, asked_at))
        self._wake.set()

    def _on_link_change(self) -> None:
        self._lease.start_over(time.monotonic())
        self._retained_plans.clear()
        self._link_broke |= not self.link.connected
        self._claim()
        self._beat()
        self._wake.set()

    def _round(self) -> bool:
        """True if it was one of a stream of reports that left nothing to wait for."""
        now, batch = time.time(), self._inbox.take()
        results, self._results = self._results, []
        for topic, reason in batch.refused:
            self._agent.reject(topic, reason, now)
        # The core must learn of a break even if the link is back already.
        connected, role = self.link.connected and not self._link_broke, self._lease.role(time.monotonic())
        standing = Standing(connected, role, behind=batch.behind, missed_reports=batch.missed_reports)
        if self._link_broke:
            self._link_broke = False
            self._wake.set()
        locks, status = set(self._agent.memory.locks), self._status_fields()
        output = self._recorder.round(now, standing, batch.messages, [result for result, _ in results])
        if standing.role != "standby":
            self._publish(output)
        for event in output.events:
            details = {key: value for key, value in (("incident", event.incident), ("by", event.by)) if value}
            (_log.warning if event.kind == "warning" else _log.info)(event.text, kind=event.kind, **details)
        for request in output.requests:
            self.workers.submit(self._agent.state.planner, request, now)
        self.workers.improve_only([id for id, each in self._agent.memory.incidents.rows.items() if not each.running])
        if standing.role == "holder":
            self._empty_orphans()
        if status != self._status_fields():
            self._beat()
        self._count(batch.messages, results)
        self.metrics.dropped.inc(batch.dropped)
        self.metrics.failures.inc(len(self._agent.memory.locks.keys() - locks))
        return bool(batch.messages) and not output.requests

    def _publish(self, output: Output) -> None:
        for message in output.messages:
            topic = self._topics.kind(message)
            if topic is t.REJECTED:
                self.metrics.rejected.inc()
                self._rejections_left -= 1
                if self._rejections_left < 0:
                    continue
                _log.warning("rejected a message", **m.Rejected.model_validate_json(message.payload).model_dump())
            elif topic in COMMANDS:
                if self._lease.role(time.monotonic()) != "holder":
                    continue  # the lease ran out while the step was checked and written; the command will time out
                self.metrics.commands.inc()
            self.link.publish(*message)

    def _empty_orphans(self) -> None:
        """Plans that the broker holds for incidents that this agent does not know would mislead for ever."""
        for id in self._retained_plans - self._agent.memory.incidents.keys():
            self._retained_plans.discard(id)
            self.link.publish(*self._topics.encode(t.PLANS, None, id))

    def _count(self, messages: list[t.Message], results: list[tuple[PlanResult, float]]) -> None:
        measurements = sum(message.topic.endswith("/measurement") for message in messages)
        self.metrics.messages.labels("measurement").inc(measurements)
        self.metrics.messages.labels("other").inc(len(messages) - measurements)
        for result, asked_at in results:
            if result.improved:
                continue
            self.metrics.plan_seconds.labels("final" if result.final else "first").observe(time.time() - asked_at)
            if result.final:
                self.metrics.budget_used.observe(result.plans.compute_ms / self._settings.planning.budget_ms)

    def _claim(self) -> None:
        commands = self._agent.state.commanding
        if self.link.connected:
            self.link.publish(*self._topics.encode(t.LEASE, self._lease.claim(time.monotonic(), commands=commands)))

    def _beat(self) -> None:
        self.link.publish(*self._status("ready" if self._ready else "starting"))
        metrics, state, problem = self.metrics, self._agent.state, self._recorder.problem
        metrics.beat_at = time.monotonic()
        metrics.not_ready = problem if self.link.connected else "no link to the broker"
        metrics.not_ready = metrics.not_ready if self._ready else "starting"
        metrics.data_age.set(time.time() - (state.field_heard or self._started))
        metrics.incidents.set(len(state.memory.incidents))
        metrics.journal_ok.set(problem is None)
        metrics.connected.set(self.link.connected)
        metrics.in_charge.set(state.standing.role == "holder")

    def _status_fields(self) -> object:
        return self._agent.state.mode, self._agent.state.standing.role, self._recorder.problem

    def _status(self, state: Literal["starting", "ready", "offline"]) -> t.Message:
        heard = self._agent.state.field_heard
        status = m.AgentStatus(
            state=state,
            time=m.moment(time.time()),
            agent=self._name,
            mode=self._agent.state.mode,
            test_system=self._settings.test_system,
            standby=self._lease.role(time.monotonic()) == "standby",
            problem=self._recorder.problem,
            field_heard=None if heard is None else m.moment(heard),
        )
        return self._topics.encode(t.AGENT_STATUS, status)
