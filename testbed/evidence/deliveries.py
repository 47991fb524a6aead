"""The PTI table: each of home's commands, the commands that carried it, and how they ended."""

from collections import defaultdict
from dataclasses import dataclass, field

from shared.nas.messages import DeliveryResult, ManageUePolicyCommand, Message
from testbed.trace.bodies import Json, read_or_empty
from testbed.trace.exchange import Exchange, carried_nas, decode_or_none
from testbed.trace.ladder import contents
from testbed.trace.ptis import PtiTies
from testbed.trace.record import Answered, Event, OverTheAir, Sent, supi_of
from testbed.trial.console import plain


@dataclass(slots=True)
class _Command:
    message: ManageUePolicyCommand
    transmissions: int = 0
    outcome: str = ""


@dataclass(slots=True)
class _Delivery:
    number: int
    home: _Command | None  # None for the visited network's own sections.
    fragments: list[_Command] = field(default_factory=list)


@dataclass(slots=True)
class _Ue:
    ties: PtiTies = field(default_factory=PtiTies)
    by_h_pti: dict[int, _Delivery] = field(default_factory=dict)
    by_v_pti: dict[int, tuple[_Delivery, _Command]] = field(default_factory=dict)


class Deliveries:
    """Show it the events in the order in which they happened."""

    def __init__(self) -> None:
        self._all: list[_Delivery] = []
        self._ues: defaultdict[str | None, _Ue] = defaultdict(_Ue)

    def observe(self, event: Event) -> int | None:
        """Return the number of the delivery that the event belongs to."""
        ue = self._ues[supi_of(event)]
        if isinstance(event, OverTheAir):
            delivery = self._over_the_air(ue, decode_or_none(event.nas))
        elif event.exchange.name.startswith("N24") and event.exchange.name != "N24 read":
            delivery = self._on_n24(ue, event)
        else:
            delivery = self._on_namf(ue, event.exchange) if isinstance(event, Sent) else None
        return delivery.number if delivery else None

    def table(self) -> list[Json]:
        return [
            {
                "number": each.number,
                "home": each.home and _row(each.home),
                "fragments": list(map(_row, each.fragments)),
            }
            for each in self._all
        ]

    def _on_n24(self, ue: _Ue, event: Sent | Answered) -> _Delivery | None:
        body = event.exchange.body if isinstance(event, Sent) else read_or_empty(event.response)
        message, delivery = decode_or_none(carried_nas(body)), None
        if isinstance(message, ManageUePolicyCommand | DeliveryResult):
            ue.ties.on_n24(message)
            delivery = self._on_home(ue, message)
        ptis = body.get("uePolTransFailNotif", "ptis")
        for pti in ptis if isinstance(ptis, list) else ():
            if isinstance(pti, int) and (failed := ue.by_h_pti.get(pti)) and failed.home:
                delivery = failed
                failed.home.outcome = f"failure: {body.get('uePolTransFailNotif', 'cause')!s:.80}"
        return delivery

    def _on_home(
        self, ue: _Ue, message: ManageUePolicyCommand | DeliveryResult
    ) -> _Delivery | None:
        delivery = ue.by_h_pti.get(message.pti)
        is_repeat = delivery and delivery.home and delivery.home.message == message
        if isinstance(message, ManageUePolicyCommand) and not is_repeat:
            delivery = ue.by_h_pti[message.pti] = self._begin(_Command(message))
        if delivery and delivery.home:
            _note(delivery.home, message)
        return delivery

    def _on_namf(self, ue: _Ue, exchange: Exchange) -> _Delivery | None:
        message = exchange.message
        if not isinstance(message, ManageUePolicyCommand | DeliveryResult):
            return None
        if "H-PCF" in (exchange.source, exchange.target):  # The subscriber is at home.
            return self._on_home(ue, message)
        h_pti, known = ue.ties.towards_ue(message), ue.by_v_pti.get(message.pti)
        if isinstance(message, ManageUePolicyCommand) and not (
            known and known[1].message == message
        ):
            delivery = self._begin(None) if h_pti is None else ue.by_h_pti[h_pti]
            known = ue.by_v_pti[message.pti] = delivery, _Command(message)
            delivery.fragments.append(known[1])
        if not known:
            return None
        _note(known[1], message)
        return known[0]

    def _over_the_air(self, ue: _Ue, message: Message | None) -> _Delivery | None:
        if not isinstance(message, ManageUePolicyCommand | DeliveryResult):
            return None
        known = ue.by_v_pti.get(message.pti)
        return known[0] if known else ue.by_h_pti.get(message.pti)

    def _begin(self, home: _Command | None) -> _Delivery:
        self._all.append(_Delivery(len(self._all), home))
        return self._all[-1]


def _note(command: _Command, message: ManageUePolicyCommand | DeliveryResult) -> None:
    if isinstance(message, ManageUePolicyCommand):
        command.transmissions += 1
    else:
        command.outcome = " ".join([message.NAME.split()[-1], *contents(message)])


def _row(command: _Command) -> Json:
    return {
        "pti": f"0x{command.message.pti:02X}",
        "sections": list(contents(command.message)),
        "transmissions": command.transmissions,
        "outcome": plain(command.outcome),
    }
