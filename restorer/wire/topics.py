"""Every MQTT topic, and the way between a payload's model and its bytes."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple, TypeVar
from urllib.parse import quote, unquote

from pydantic import BaseModel, ValidationError

from restorer.errors import InputError
from restorer.input_limits import MAX_MESSAGE_BYTES
from restorer.wire import messages as m
from restorer.wire.history import History, HistoryQuery

Sender = Literal["field", "operator", "agent"]
Body = TypeVar("Body", bound=BaseModel)


class Message(NamedTuple):
    """As it travels, at QoS 1. On arrival, `retain` means that the broker had kept it from earlier."""

    topic: str
    payload: bytes
    retain: bool = False


@dataclass(frozen=True, eq=False)
class Topic(Generic[Body]):
    pattern: str  # after the prefix; an `{id}` is always the second level
    model: type[Body]
    sender: Sender
    retained: bool = False


FAULT = Topic("fault/{id}", m.FaultReport, "field")
ESTIMATE = Topic("fault/{id}/estimate", m.RepairEstimate, "field")
FORECAST = Topic("feeder/{id}/forecast", m.LoadForecast, "field")
STATUS = Topic("switch/{id}/status", m.SwitchStatus, "field")
INDICATOR = Topic("switch/{id}/indicator", m.Indicator, "field")
MEASUREMENT = Topic("switch/{id}/measurement", m.Measurement, "field")
TAG = Topic("switch/{id}/tag", m.Tag, "field")
COMMAND_ANSWER = Topic("switch/{id}/answer", m.CommandAnswer, "field")
SOURCE_STATUS = Topic("source/{id}/status", m.SourceStatus, "field")
DEVICE_STATUS = Topic("device/{id}/status", m.DeviceStatus, "field")
DEVICE_ANSWER = Topic("device/{id}/answer", m.CommandAnswer, "field")
LINK_LOST = Topic("link/lost", m.LinkLost, "field")

APPROVE = Topic("operator/approve", m.Approve, "operator")
ABORT = Topic("operator/abort", m.Abort, "operator")
SET_MODE = Topic("operator/mode", m.SetMode, "operator")
SET_FEEDER_MODE = Topic("operator/feeder", m.SetFeederMode, "operator")
SET_BLOCK = Topic("operator/block", m.SetBlock, "operator")
SET_TAG = Topic("operator/tag", m.SetTag, "operator")
ENTER_FAULT = Topic("operator/fault", m.EnterFault, "operator")
RECORD_POSITION = Topic("operator/position", m.RecordPosition, "operator")
SET_WORK_SITE = Topic("operator/worksite", m.SetWorkSite, "operator")
SET_WORK = Topic("operator/work", m.SetWork, "operator")
OWN_ORDER = Topic("operator/order", m.OwnOrder, "operator")
SET_ESTIMATE = Topic("operator/estimate", m.SetEstimate, "operator")
RELEASE = Topic("operator/release", m.Release, "operator")
NOTE = Topic("operator/note", m.Note, "operator")
ASK_HISTORY = Topic("operator/history", HistoryQuery, "operator")
INJECT_FAULT = Topic("simulator/fault", m.InjectFault, "operator")

PLANS = Topic("plans/{id}", m.IncidentPlans, "agent", retained=True)
COMMAND = Topic("switch/{id}/command", m.Command, "agent")
DEVICE_COMMAND = Topic("device/{id}/command", m.DeviceCommand, "agent")
AGENT_STATUS = Topic("agent/status", m.AgentStatus, "agent", retained=True)
STATE = Topic("agent/state", m.Snapshot, "agent", retained=True)
REJECTED = Topic("agent/rejected", m.Rejected, "agent")
ANSWER = Topic("agent/answer", m.Answer, "agent")
HISTORY = Topic("agent/history", History, "agent")
RESYNC = Topic("agent/resync", m.Resync, "agent")
LEASE = Topic("agent/lease", m.Claim, "agent")

ALL: tuple[Topic[Any], ...] = tuple(value for value in list(globals().values()) if isinstance(value, Topic))
_BY_PATTERN = {topic.pattern: topic for topic in ALL}


class Decoded(NamedTuple):
    topic: Topic[Any]
    id: str  # empty where the topic has none
    body: Any  # an instance of `topic.model`; None where a retained topic has been emptied


class Topics:
    """The topics of one network."""

    def __init__(self, network_name: str) -> None:
        self.prefix = f"restorer/v1/{quote(network_name, safe='')}/"

    def name(self, topic: Topic[Any], id: str = "") -> str:
        return self.prefix + topic.pattern.format(id=quote(id, safe=""))

    def filters(self, *topics: Topic[Any]) -> list[str]:
        """What to subscribe to, for every id."""
        return [self.prefix + topic.pattern.format(id="+") for topic in topics]

    def encode(self, topic: Topic[Body], body: Body | None, id: str = "") -> Message:
        """A body of None empties a retained topic."""
        payload = b"" if body is None else body.model_dump_json(exclude_none=True).encode()
        return Message(self.name(topic, id), payload, topic.retained)

    def parse(self, name: str) -> tuple[Topic[Any], str] | None:
        """The topic of this name and the id in it, or None if it is not one of this network's."""
        if not name.startswith(self.prefix):
            return None
        rest = name.removeprefix(self.prefix)
        levels = rest.split("/")
        if len(levels) > 1 and levels[1] and (topic := _BY_PATTERN.get("/".join([levels[0], "{id}", *levels[2:]]))):
            return topic, unquote(levels[1])
        return (_BY_PATTERN[rest], "") if rest in _BY_PATTERN else None

    def kind(self, message: Message) -> Topic[Any] | None:
        parsed = self.parse(message.topic)
        return parsed[0] if parsed else None

    def decode(self, message: Message) -> Decoded:
        """Raises InputError, with a reason that is fit to publish."""
        parsed = self.parse(message.topic)
        if parsed is None:
            raise InputError("no such topic; an id in a topic must be percent-encoded")
        topic, id = parsed
        if topic.retained and not message.payload:
            return Decoded(topic, id, None)
        if topic.sender != "agent" and len(message.payload) > MAX_MESSAGE_BYTES:
            raise InputError(f"the payload is over the limit of {MAX_MESSAGE_BYTES} bytes")
        try:
            return Decoded(topic, id, topic.model.model_validate_json(message.payload, strict=True))
        except ValidationError as error:
            raise InputError("; ".join(problems(error))) from error


def problems(error: ValidationError) -> list[str]:
    return [
        ": ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])
        for problem in error.errors(include_url=False, include_input=False)
    ]
