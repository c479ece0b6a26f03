"""Messages that wait for the core, within the stated limits. Measurements queue apart, so they crowd out nothing."""

from collections import deque
from typing import NamedTuple

from restorer.input_limits import MAX_MEASUREMENTS_PER_S, MAX_MESSAGE_BYTES, MAX_MESSAGES_WAITING
from restorer.wire.topics import Message

_BATCH = 500  # of each kind: a round stays short, however long the queue
_MAX_BYTES_WAITING = 64_000_000


class Batch(NamedTuple):
    messages: list[Message]
    refused: list[tuple[str, str]]  # topic and reason
    dropped: int
    missed_reports: bool  # the field must be asked for everything again
    behind: bool  # more reports are waiting


class Inbox:
    def __init__(self) -> None:
        self._reports: deque[Message] = deque()
        self._measurements: deque[Message] = deque()
        self._bytes = {False: 0, True: 0}  # waiting, by whether they are measurements
        self._refused: dict[str, str] = {}  # a topic for each reason
        self._dropped, self._missed_reports = 0, False
        self._second, self._taken = 0, 0
        self._measured: set[str] = set()  # the topics taken in this second

    def __bool__(self) -> bool:
        return bool(self._reports or self._measurements or self._refused)

    def add(self, message: Message) -> None:
        if not self._queue(self._reports, message):
            self._missed_reports |= len(message.payload) <= MAX_MESSAGE_BYTES

    def add_measurement(self, message: Message, now: float) -> None:
        """Past the rate, a switch that has not been heard in this second still gets its turn."""
        if int(now) != self._second:
            self._second, self._taken, self._measured = int(now), 0, set()
        allowed = MAX_MEASUREMENTS_PER_S * (1 if message.topic in self._measured else 2)
        if self._taken >= allowed:
            self._refuse(message, f"over the limit of {MAX_MEASUREMENTS_PER_S} measurements a second; some are dropped")
        elif self._queue(self._measurements, message):
            self._taken += 1
            self._measured.add(message.topic)

    def take(self) -> Batch:
        """Measurements come first: those sent just before a fault must count as before it."""
        messages = []
        for queue in (self._measurements, self._reports):
            taken = [queue.popleft() for _ in range(min(len(queue), _BATCH))]
            self._bytes[queue is self._measurements] -= sum(map(_size, taken))
            messages += taken
        refused = [(topic, reason) for reason, topic in self._refused.items()]
        batch = Batch(messages, refused, self._dropped, self._missed_reports, bool(self._reports))
        self._refused, self._dropped, self._missed_reports = {}, 0, False
        return batch

    def _queue(self, queue: deque[Message], message: Message) -> bool:
        kind = queue is self._measurements
        if len(message.payload) > MAX_MESSAGE_BYTES:
            self._refuse(message, f"the payload is over the limit of {MAX_MESSAGE_BYTES} bytes")
        elif len(queue) >= MAX_MESSAGES_WAITING or self._bytes[kind] > _MAX_BYTES_WAITING:
            self._refuse(message, "too many messages are waiting; some are dropped")
        else:
            queue.append(message)
            self._bytes[kind] += _size(message)
            return True
        return False

    def _refuse(self, message: Message, reason: str) -> None:
        self._refused[reason] = message.topic
        self._dropped += 1


def _size(message: Message) -> int:
    return len(message.topic) + len(message.payload)
