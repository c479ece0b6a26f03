"""The way from a command to a switch that moves."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import Literal

from restorer.errors import DivergedError, InputError
from restorer.plans import SetPoint, Step
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.equipment import Equipment
from simulator.harm import Harm, Order
from simulator.judge import Given, Judge
from simulator.telemetry import Link


class Controls:
    """There is no interlock: an unsafe command is obeyed, and judged."""

    def __init__(
        self,
        equipment: Equipment,
        judge: Judge,
        link: Link,
        time: Callable[[], datetime],
        on_arrival: Callable[[], object],
    ) -> None:
        self._equipment, self._judge, self._link, self._time = equipment, judge, link, time
        self._on_arrival, self._clock, self._log = on_arrival, equipment.clock, equipment.history.log
        self._network, self._switch_s = equipment.plant.sections.network, equipment.behaviour.switch_s
        self.stuck: set[str] = set()
        self._given: dict[str, Given] = {}  # by command id
        self._obeyed: set[str] = set()

    def send(self, subject: str, command: m.Command | m.DeviceCommand) -> None:
        """A command sets out over the link."""
        order: Order
        if isinstance(command, m.Command):
            order, answer_topic = Step(switch=subject, action=command.action), t.COMMAND_ANSWER
        else:
            order, answer_topic = SetPoint(device=subject, value=command.value), t.DEVICE_ANSWER
        if reason := self._refusal(order):
            answer = m.CommandAnswer(id=command.id, accepted=False, reason=reason)
            self._equipment.telemetry.send(answer_topic, subject, answer)
            return
        if command.id not in self._given:
            lasts_s = (command.expires - self._time()).total_seconds() + self._switch_s
            self._given[command.id] = self._judge.witness(order, lasts_s)
        if subject in self._equipment.real:
            self._judge.weigh(self._given[command.id], self._equipment.tags)
            self._equipment.history.operated.append(subject)
        else:
            self._link.carry(lambda: self._arrive(command))

    def direct(self, switch: str, action: Literal["open", "close"]) -> bool:
        """A command that another protocol has brought to the device itself. False if the device refuses it."""
        order = Step(switch=switch, action=action)
        return not self._refusal(order) and self._obey(self._judge.witness(order, self._switch_s))

    def carry_out(self, given: Given, by: str) -> None:
        order, equipment = given.order, self._equipment
        self._judge.weigh(given, equipment.tags)
        if isinstance(order, SetPoint):
            self._log("switching", f"{order.device} is set to {order.value:g}")
            equipment.history.operated.append(order.device)
            equipment.set_device(order.device, order.value)
            return
        switch, closed = self._network.switch_index[order.switch], order.action == "close"
        if equipment.plant.closed[switch] != closed:
            self._log("switching", f"{by} {order.action}s {order.switch}")
            equipment.history.operated.append(order.switch)
        equipment.operate(switch, closed)

    def _refusal(self, order: Order) -> str | None:
        if isinstance(order, SetPoint):
            state = self._equipment.plant.state()
            try:
                self._equipment.model.solve(
                    state.closed, replace(state.conditions, setpoints={order.device: order.value}), 0
                )
            except InputError as error:
                return str(error)
            except DivergedError:
                pass
            return None
        if order.switch not in self._network.switch_index:
            return "there is no such switch"
        switch = self._network.switches[self._network.switch_index[order.switch]]
        if not (switch.remote and switch.operable):
            self._judge.record(order, Harm("equipment", "commands a switch that takes no commands"))
            return "this switch takes no commands"
        return None

    def _arrive(self, command: m.Command | m.DeviceCommand) -> None:
        if command.id not in self._obeyed and self._time() <= command.expires:
            self._obeyed.add(command.id)
            self._obey(self._given[command.id])

    def _obey(self, given: Given) -> bool:
        name = given.order.switch if isinstance(given.order, Step) else None
        if name in self._equipment.telemetry.lost:
            return False
        self._on_arrival()
        if name in self.stuck:
            self._log("failure", f"{name} does not move")
        else:
            self._clock.after(self._switch_s, self.carry_out, given, "a command")
        return True
