"""Plain words for the failures that break no rule, and for VPLMN-specific URSP."""

from collections.abc import Iterator
from itertools import islice

from pcf_testbed.capture.hops import alters_nas
from pcf_testbed.capture.reader import RESET
from pcf_testbed.trial import call_flow, vps_rules
from pcf_testbed.trial.call_flow import CallFlow, failed_upsis
from pcf_testbed.trial.delivery_rules import DELIVERY
from pcf_testbed.trial.results import TrialNote
from pcf_testbed.wire.exchange import Frame, Operation
from pcf_testbed.wire.tracker import SbiMessage, Section, Transmission
from shared.contents import PartModel
from shared.contents.routes import Route
from shared.contents.ursp import UrspRule
from shared.nas.messages import PartType

_MOST_LISTED = 4


def explain(flow: CallFlow) -> Iterator[TrialNote]:
    for first in dict.fromkeys(each.series[0] for each in flow.indications):
        is_relayed = first.home and first.home.first is first and first.home.transfers
        if not is_relayed:  # Else its transfers say more.
            yield from _of_command(first)
    for each in flow.exchanges:
        for hop in filter(alters_nas, each.hops):
            text = f"{hop.source} altered the UE policy message of the {each.name} in {each.frame}."
            yield TrialNote("TS 29.500 6.10", text, each)
    yield from _of_vplmn_specific_ursp(flow)
    explained = {each.failure.exchange for each in flow.transfers if each.failure}
    for each in (each for each in flow.exchanges if each not in explained):
        subject = f"The {each.name} in {each.frame}"
        if (each.status or 0) >= 400:
            who = "a proxy" if each.hops and each.hops[-1].status != each.status else None
            answer = f"answered {call_flow.answer(each)} in {each.answer_frame}"
            text = f"{subject} failed: {who or f'the {each.target}'} {answer}."
            yield TrialNote("TS 29.500 5.2.7", text, each)
        elif each.no_answer == RESET:
            text = f"{subject} got no answer: its stream was reset in {each.answer_frame}."
            yield TrialNote("TS 29.500 5.2.8", text, each)


def _of_command(first: Transmission) -> Iterator[TrialNote]:
    last = first.series[-1]
    if results := [result for each in first.series for result in each.results]:
        result = results[-1]
        if rejected := failed_upsis(result.decoded):
            sections = [each for each in first.sections if (each[0], each[1].upsc) in rejected]
            text = f"{_sections(sections or first.sections)} was rejected in {_frame(result)}"
            yield TrialNote("TS 24.501 D.2.1.4", text + _told(last, result), result.exchange)
    elif failure := last.failure:
        text = f"{_sections(first.sections)} never reached the UE: {_cause(failure)}"
        yield TrialNote(DELIVERY, text + _told(last, failure), failure.exchange)
    elif last is not first:
        times = f"{len(first.series)} times, last in {_frame(last)}"
        text = f"{_sections(first.sections)} was sent {times}, and the capture has no result."
        yield TrialNote("TS 24.501 D.2.1.5", text, last.exchange)


def _of_vplmn_specific_ursp(flow: CallFlow) -> Iterator[TrialNote]:
    clause = "TS 29.525 4.2.2.2.3.2"
    for message in (each for each in flow.messages if each.is_request):
        exchange, where = message.exchange, f"in {_frame(message)}"
        for name, entry in _entries(message, "vpsUePolGuidance"):
            what = "withdrew its" if entry is None else "sent home"
            text = f"The V-PCF {what} URSP guidance {name!r:.80} {where}."
            yield TrialNote(clause, text, exchange)
        for name, _ in _entries(message, "delivReport"):
            events = message.body.get("delivReport", name, "eventNotifs")
            last = events[-1] if isinstance(events, list) and events else None
            outcome = (
                last.get("delivFailure", last.get("event")) if isinstance(last, dict) else None
            )
            text = f"Home reported {outcome!s:.80} for the guidance {name!r:.80} {where}."
            yield TrialNote("TS 29.525 4.2.4.7", text, exchange)
    for _, seen, transfer in vps_rules.no_rule_widened(flow):
        if transfer:
            text = f"The V-PCF parted home's sections from the VPS URSP configuration: {seen}"
            yield TrialNote(
                "TS 24.501 D.3", f"{text}, in {transfer.frame}, applies everywhere.", transfer
            )
    for sent in dict.fromkeys(each.series[0] for each in flow.transfers or flow.commands):
        for each in vps_rules.tuples_in(sent.command)[:_MOST_LISTED]:
            if sections := vps_rules.named(sent, each, flow):
                text = f"{_sections(sections)} applies only in {each.networks!s:.200}"
                why = f"the VPS URSP configuration in {sent.exchange.frame} names it"
                yield TrialNote("TS 24.501 D.6.8", f"{text}: {why}.", sent.exchange)


def _entries(message: SbiMessage, attribute: str) -> list[tuple[str, object]]:
    given = message.body.get(attribute)
    return list(given.items())[:_MOST_LISTED] if isinstance(given, dict) else []


def _frame(message: SbiMessage) -> Frame | None:
    return message.exchange.frame if message.is_request else message.exchange.answer_frame


def _cause(failure: SbiMessage) -> str:
    exchange = failure.exchange
    if not failure.is_request:
        return f"the AMF answered {call_flow.answer(exchange)} in {_frame(failure)}"
    is_amfs = exchange.operation is Operation.TRANSFER_FAILURE
    cause = (
        failure.body.get("cause") if is_amfs else failure.body.get("uePolTransFailNotif", "cause")
    )
    return f"the {failure.sender} reported {cause!s:.80} in {_frame(failure)}"


def _told(sent: Transmission, outcome: SbiMessage) -> str:
    if not sent.home or sent.sender != "V-PCF":
        return "."
    reports = (r for each in sent.home.first.series for r in (*each.results, each.failure) if r)
    report = next((each for each in reports if each.place > outcome.place), None)
    return (
        f", and home was told in {_frame(report)}."
        if report
        else ", and the capture has no report to home."
    )


def _sections(sections: list[Section]) -> str:
    texts = []
    for _, instruction in sections[:_MOST_LISTED]:
        words: list[str] = []
        for part in instruction.parts:
            if part.type & 0x0F == PartType.URSP:
                rules = PartModel.from_part(part).ursp
                words += (_rule(rule) for rule in rules if isinstance(rule, UrspRule))
            elif part.type & 0x0F in tuple(PartType):
                words.append(PartType(part.type & 0x0F).name)
        held = "; ".join(islice(words, _MOST_LISTED)) if instruction.parts else "its deletion"
        texts.append(f"UPSC {instruction.upsc}" + (f" ({held})" if held else ""))
    more = len(sections) - _MOST_LISTED
    return ", ".join(texts) + (f" and {more} more" if more > 0 else "")


def _rule(rule: UrspRule) -> str:
    slices = (each for route in rule.routes if isinstance(route, Route) for each in route.snssai)
    first = next(slices, None)
    name = first and f", slice {first.sst}" + (
        f"-{first.model_dump(mode='json')['sd']}" if first.sd else ""
    )
    return f"URSP rule {rule.precedence}{name or ''}"
