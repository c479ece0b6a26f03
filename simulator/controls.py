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
from simulator.judge.harm import Harm, Order
from simulator.judge.verdicts import Given, Judge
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
        self._obeyed: set[str] = set()  # command ids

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
        given = self._judge.witness(order)
        if subject not in self._equipment.real:
            self._link.carry(lambda: self._arrive(subject, command, given))
        elif command.id not in self._obeyed:
            self._obeyed.add(command.id)
            self._judge.weigh(given)
            self._equipment.history.operated.append(subject)

    def direct(self, switch: str, action: Literal["open", "close"]) -> bool:
        """A command that another protocol has brought to the device itself. False if the device refuses it."""
        order = Step(switch=switch, action=action)
        if self._refusal(order) or switch in self._equipment.telemetry.lost or self._is_local(switch):
            return False
        self._obey(self._judge.witness(order))
        return True

    def carry_out(self, given: Given, by: str) -> None:
        self._judge.weigh(given)
        self.move(given.order, by)

    def move(self, order: Order, by: str) -> None:
        equipment = self._equipment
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

    def _is_local(self, name: str) -> bool:
        return self._network.switch_index.get(name) in self._equipment.local

    def _arrive(self, subject: str, command: m.Command | m.DeviceCommand, given: Given) -> None:
        """An id is spent once a device has taken it, whether or not the switch then moves."""
        telemetry = self._equipment.telemetry
        if command.id in self._obeyed or self._time() > command.expires or subject in telemetry.lost:
            return
        if self._is_local(subject):
            refusal = m.CommandAnswer(id=command.id, accepted=False, reason="it is in local control")
            telemetry.send(t.COMMAND_ANSWER, subject, refusal)
        else:
            self._obeyed.add(command.id)
            self._obey(given)

    def _obey(self, given: Given) -> None:
        self._on_arrival()
        if isinstance(given.order, Step) and given.order.switch in self.stuck:
            self._log("failure", f"{given.order.switch} does not move")
        else:
            self._clock.after(self._switch_s, self.carry_out, given, "a command")
