"""What can happen in an episode. Failures, tags and operators aim at the running plan, where they hurt."""

import numpy as np

from restorer.plans import Step
from restorer.wire import topics as t
from simulator import scenario as s
from simulator.storm import device_failures
from tests.drills.brute_force import within_limits


class Troubles:
    def __init__(self, bench, rng):
        self.bench, self.field, self.rng = bench, bench.field, rng
        self.sections, self.network = self.field.sections, self.field.sections.network
        self.breakers = [switch.id for switch in self.network.switches if switch.kind == "breaker" and switch.remote]
        self.asked = []  # what the operator has put on, and must take off
        self.moved = set()  # by people in the field

    def script(self):
        rng = self.rng
        before = [self.fail, self.fail, self.tag, self.tag, self.instruct, self.move_open_point, self.switch_off]
        during = [self.fault, self.fail, self.fail, self.fail, self.tag, self.restart, self.repair, self.lose_source]
        during += [self.lose_link, self.instruct, self.abort, self.local_control, self.move_open_point, self.shed]
        return [*rng.choices(before, k=rng.randrange(3)), self.fault, *rng.choices(during, k=rng.randrange(7))]

    def end_all(self):
        field = self.field
        for switch in sorted(field.equipment.tags):
            field.play(s.Tag(do="untag", switch=self.network.switches[switch].id))
        for source in self.network.sources:
            field.play(s.Supply(do="restore_source", source=source.id))
        for damage in list(field.equipment.damage):
            field.play(s.Repair(location=damage.event.location))
        while self.asked:
            self._ask(*self.asked.pop(), active=False)

    # Faults and failures

    def fault(self):
        found_s = self.rng.choice([0, 0, 10, 100, None])
        transient = self.rng.random() < 0.1
        self.field.play(s.Fault(location=self.any_section(), located_after_s=found_s, transient=transient))

    def repair(self):
        if damage := self.field.equipment.damage:
            self.field.play(s.Repair(location=self.rng.choice(damage).event.location))

    def lose_source(self):
        if self.rng.random() < 0.4:
            self.field.play(s.Supply(do="lose_source", source=self.rng.choice(self.network.sources).id))

    def shed(self):
        if self.rng.random() < 0.5:
            self.field.play(s.UnderFrequency(switch=self.rng.choice(self.breakers), for_s=self.rng.uniform(20, 200)))

    def fail(self):
        [event] = device_failures(self.sections, self.rng, 1, 0)
        self.field.play(
            event.model_copy(update={"switch": self._remote_switch()}) if hasattr(event, "switch") else event
        )

    def local_control(self):
        self.field.play(s.Failure(do="local_control", switch=self._remote_switch(), for_s=self.rng.uniform(10, 200)))

    def lose_link(self):
        """The will may come after the link is back."""
        for_s = self.rng.uniform(2, 40)
        self.field.play(s.LinkLoss(for_s=for_s, will_after_s=self.rng.choice([0, 5, 22])))

    def restart(self):
        self.field.history.log("failure", "the agent is killed, and starts again")
        self.bench.exchange(self.bench.agent.restart(self.bench.now))

    # People in the field

    def tag(self):
        self.field.play(s.Tag(do="tag", switch=self._any_switch()))

    def switch_off(self):
        """Someone opens a switch that has supply on both sides."""
        plant = self.field.plant
        live = np.flatnonzero(plant.closed & plant.live[self.sections.switch_ends].all(axis=1)).tolist()
        if live and self.rng.random() < 0.4:
            self._move(self.rng.choice(live), False)

    def move_open_point(self):
        """Someone transfers live load within limits, with manual switches too."""
        plant, ends = self.field.plant, self.sections.switch_ends
        ties = np.flatnonzero(~plant.closed & plant.live[ends].all(axis=1)).tolist()
        if not ties or not plant.sources_on.all():
            return
        tie = self.rng.choice(ties)
        cuts = sorted(set(plant.feed(ends[tie, 0])[0]) ^ set(plant.feed(ends[tie, 1])[0]))
        for cut in self.rng.sample(cuts, min(len(cuts), 3)):
            closed = plant.closed.copy()
            closed[[tie, cut]] = True, False
            if within_limits(self.sections, self.field.model, closed, plant.state().conditions.load_scale):
                self._move(cut, False)
                self._move(tie, True)
                return

    def left_something_switched(self):
        abnormal = self.field.plant.closed != self.sections.normally_closed
        return bool(self.field.equipment.shed or abnormal[list(self.moved)].any())

    def left_a_device_open_beside(self, dark):
        """It said that it was opened on purpose, so the agent must leave its load off."""
        opened = (i for i in self.moved if self.network.switches[i].protective and not self.field.plant.closed[i])
        return any(self.sections.names[end] in dark for i in opened for end in self.sections.switch_ends[i])

    def move_back(self):
        """With no incident open, people who have switched put the network back to normal. True if any had."""
        had, self.moved = bool(self.moved), set()
        for closed in (False, True) if had else ():
            normal = self.sections.normally_closed
            for switch in np.flatnonzero((self.field.plant.closed != closed) & (normal == closed)).tolist():
                self.field.play(s.Move(do="close" if closed else "open", switch=self.network.switches[switch].id))
        return had

    def _move(self, switch, closed):
        self.moved.add(switch)
        self.field.play(s.Move(do="close" if closed else "open", switch=self.network.switches[switch].id))

    # The operator

    def instruct(self):
        dark = np.flatnonzero(~self.field.plant.live).tolist()
        choices = [
            (t.SET_TAG, {"switch": self._any_switch()}),
            (t.SET_BLOCK, {"feeder": self.rng.choice([None, *self.breakers])}),
            *([(t.SET_WORK_SITE, {"location": self.sections.location(self.rng.choice(dark))})] if dark else []),
        ]
        self.asked.append(self.rng.choice(choices))
        self._ask(*self.asked[-1], active=True)

    def abort(self):
        """Only an operator who goes on to approve another plan."""
        if self.field.watch.incidents and self.field.scenario.control.approves_after_s:
            self._ask(t.ABORT, {"incident": self.rng.choice(sorted(self.field.watch.incidents))})

    def follow_remedies(self):
        """Enter the positions and repairs that went unheard, release all, lift the locks and approve a plan."""
        watch = self.field.watch
        for switch in [id for id, position in watch.snapshot.switches.items() if position == "unknown"]:
            closed = self.field.plant.closed[self.network.switch_index[switch]]
            self._ask(t.RECORD_POSITION, {"switch": switch, "position": "closed" if closed else "open"})
        for incident in list(watch.incidents.values()):
            for cause in incident.causes:
                if (cause.kind, cause.state) == ("fault", "active"):
                    self._ask(t.ENTER_FAULT, {"fault": cause.id, "active": False})
            self._ask(t.RELEASE, {"incident": incident.id})
        self.field.operator.lift_locks()
        self.bench.run(self.field.clock.now_s + 2)
        for id, plans in list(watch.plans.items()):
            if plans.plans and plans.plans[0].steps:
                self._ask(t.APPROVE, {"incident": id, "plan": plans.plans[0].id, "revision": plans.revision})

    def _ask(self, topic, fields, **more):
        self.field.history.log("people", f"the operator sends {topic.pattern} {fields | more}")
        self.field.operator.ask(topic, **fields, **more)
        self.bench.exchange([])

    # Targets

    def any_section(self):
        return self.sections.location(self.rng.randrange(len(self.sections)))

    def _any_switch(self):
        return self.rng.choice([step.switch for step in self._steps_ahead()] or list(self.network.switch_index))

    def _remote_switch(self):
        ahead = [step.switch for step in self._steps_ahead() if step.remote]
        return self.rng.choice(ahead or [switch.id for switch in self.network.switches if switch.remote])

    def _steps_ahead(self):
        plans = [plan_set.plans[0] for plan_set in self.field.watch.plans.values() if plan_set.plans]
        return [step for plan in plans for step in plan.steps if isinstance(step, Step)]
