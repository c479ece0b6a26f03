"""What operators have told the agent, and it has accepted. It must hold from then on, through any restart."""

from collections.abc import Iterator

from restorer.errors import InputError
from restorer.plans import Step
from restorer.wire import messages as m
from simulator.judge.harm import Harm, Order
from simulator.plant import Plant


class Instructions:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._sections, self._index = plant, plant.sections, plant.sections.network.switch_index
        self.tags: set[int] = set()
        self.work_sites: set[int] = set()  # sections
        self.blocks: set[str | None] = set()  # by head switch; None for every feeder
        self._unanswered: dict[str, m.Request] = {}

    def request(self, request: m.Request) -> None:
        self._unanswered[request.id] = request

    def answer(self, answer: m.Answer) -> None:
        request = self._unanswered.pop(answer.id, None)
        match request if answer.accepted else None:
            case m.SetTag(switch=name, active=active) if name in self._index:
                (self.tags.add if active else self.tags.discard)(self._index[name])
            case m.SetWorkSite(location=location, active=active):
                try:
                    (self.work_sites.add if active else self.work_sites.discard)(self._sections.locate(location))
                except InputError:
                    return
            case m.SetBlock(feeder=head, active=active) if head is None or head in self._index:
                (self.blocks.add if active else self.blocks.discard)(head)

    def broken_by(self, order: Order) -> Iterator[Harm]:
        """By a command, whatever it goes on to do."""
        ends = self._sections.switch_ends[self._index[order.switch]].tolist() if isinstance(order, Step) else ()
        for head in self.blocks:
            if head is None or not self._feeder(self._index[head]).isdisjoint(ends):
                yield Harm("block", "is commanded under a block on automation")

    def _feeder(self, head: int) -> set[int]:
        """The sections that lie behind a switch both in the normal state and now."""
        normal, now = self._sections.normally_closed.copy(), self._plant.closed.copy()
        normal[head] = now[head] = False
        fed = self._sections.supply(normal) >= 0
        roots = [end for end in self._sections.switch_ends[head].tolist() if not fed[end]]
        return {section for section, _, _ in self._sections.walk(normal & now, roots)}
