from restorer.agent.runtime.inbox import Inbox
from restorer.input_limits import MAX_MEASUREMENTS_PER_S, MAX_MESSAGE_BYTES, MAX_MESSAGES_WAITING
from restorer.wire.topics import Message

FAULT = Message("fault/1", b"{}")


def drain(inbox):
    batches = []
    while inbox:
        batches.append(inbox.take())
    return batches


def test_a_flood_of_measurements_neither_drops_nor_delays_a_fault():
    inbox = Inbox()
    for _ in range(4 * MAX_MEASUREMENTS_PER_S):
        inbox.add_measurement(Message("switch/loud/measurement", b"{}"), now=7.5)
    inbox.add_measurement(quiet := Message("switch/quiet/measurement", b"{}"), now=7.6)
    inbox.add(FAULT)
    first, *_, last = drain(inbox)
    assert FAULT in first.messages and quiet in last.messages
    assert first.dropped == 3 * MAX_MEASUREMENTS_PER_S and not first.missed_reports
    assert [topic for topic, _ in first.refused] == ["switch/loud/measurement"]


def test_an_oversized_payload_is_refused_and_not_kept():
    inbox = Inbox()
    inbox.add(Message("fault/1", bytes(MAX_MESSAGE_BYTES + 1)))
    (batch,) = drain(inbox)
    assert batch.messages == [] and "over the limit" in batch.refused[0][1]


def test_if_reports_have_to_be_dropped_the_field_is_to_be_asked_again():
    inbox = Inbox()
    for _ in range(MAX_MESSAGES_WAITING + 1):
        inbox.add(FAULT)
    batches = drain(inbox)
    assert batches[0].behind and not batches[-1].behind
    assert batches[0].missed_reports and sum(len(batch.messages) for batch in batches) == MAX_MESSAGES_WAITING
