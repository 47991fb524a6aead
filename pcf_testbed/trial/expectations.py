"""Whether the wire shows what a step expects."""

from collections.abc import Collection, Sequence

from pcf_testbed.nfs.nf import feature_mask
from pcf_testbed.trial import am_checks, call_flow, contents, named_checks
from pcf_testbed.trial.call_flow import CallFlow, Mismatch
from pcf_testbed.trial.scenario.exchange_filter import (
    as_written,
    fits,
    in_words,
    is_addressed,
    selects,
)
from pcf_testbed.trial.scenario.steps import Expectation
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import AM_FEATURES, Check
from pcf_testbed.trial.target import facts_of
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import Json
from shared.sbi.ue_policy import Feature


def unmet(
    wanted: Expectation, subscriber: Subscriber, since: int, subscribers: Sequence[Subscriber]
) -> list[Mismatch]:
    """What is missing now. A message counts from the UE's exchange of that number."""
    if wanted.check is Check.DISTINCT_ASSOCIATIONS:
        return _shared_associations(subscribers)
    if wanted.check is Check.AS_AGREED:
        return contents.against_agreement(subscriber)
    if wanted.check is Check.AM_AS_AGREED:
        return contents.against_am_agreement(subscriber)
    if wanted.route:
        return contents.wrong_route(wanted.traffic, wanted.route, subscriber)
    if wanted.am_policy:
        return contents.wrong_am_policy(wanted.am_policy, subscriber)
    if wanted.check:
        is_am = wanted.check in am_checks.CHECKS
        check = (am_checks if is_am else named_checks).CHECKS[wanted.check]
        return list(
            check(CallFlow(subscriber.trace, facts_of(subscriber.setup.profile), is_am=is_am))
        )
    if wanted.feature:
        return _missing_feature(wanted.feature, subscriber)
    recent = list(subscriber.trace)[since:]
    cause = min(recent, key=lambda each: each.is_am, default=None)  # UE policy's first, if any.
    if wanted.subscribed:
        triggers = subscriber.association.triggers
        expected = f"{', '.join(wanted.subscribed)} among the triggers"
        seen = ", ".join(sorted(triggers)) or "no triggers"
        return [] if triggers.issuperset(wanted.subscribed) else [Mismatch(expected, seen, cause)]
    if wanted.holds is not None:
        held = subscriber.ue.upscs(subscriber.ue.home)
        expected = f"a UE that holds home's UPSCs {sorted(wanted.holds)}"
        return [] if held == sorted(wanted.holds) else [Mismatch(expected, str(held), cause)]
    found = matching(wanted, subscriber, since)
    if len(found) >= wanted.count:
        return []
    near = [each for each in recent if is_addressed(wanted, each, subscriber.setup.role)]
    if found or not (near and wanted.message):
        return [Mismatch(_in_words(wanted), str(len(found) or "none"), cause)]
    return [Mismatch(_in_words(wanted), _seen(wanted, near[-1]), near[-1])]


def unwanted(wanted: Expectation, subscriber: Subscriber, since: int) -> list[Mismatch]:
    found = matching(wanted, subscriber, since)[wanted.count - 1 :]
    return [Mismatch(f"no {_in_words(wanted)}", _seen(wanted, each), each) for each in found[:1]]


def matching(wanted: Expectation, subscriber: Subscriber, since: int) -> list[Exchange]:
    role, home = subscriber.setup.role, subscriber.ue.home
    return [
        each
        for each in list(subscriber.trace)[since:]
        if selects(wanted, each, role, home)
        and (not wanted.status or each.status in wanted.status)
        and fits(wanted.answer, each.response_json)
    ]


def _missing_feature(name: str, subscriber: Subscriber) -> list[Mismatch]:
    """It must be agreed on N15 and on N24, as far as the set-up has them."""
    feature = AM_FEATURES.get(name) or Feature[name]
    return [
        Mismatch(f"the feature {name}", f"not agreed in the {create.name}", create)
        for create in subscriber.trace.find("AM create" if name in AM_FEATURES else "create")
        if create.status == 201 and not feature_mask(create.response_json.get("suppFeat")) & feature
    ]


def _shared_associations(subscribers: Sequence[Subscriber]) -> list[Mismatch]:
    owners: dict[str, Subscriber] = {}
    return [
        Mismatch(
            "an association of its own for each UE",
            f"{call_flow.quoted(each.association.uri)} for two",
            (each.trace.find("create") or each.trace.find("AM create"))[0],
        )
        for each in subscribers
        if owners.setdefault(each.association.uri, each) is not each
    ]


def _in_words(wanted: Expectation) -> str:
    answer = [" or ".join(map(str, wanted.status))] if wanted.status else []
    answer += [as_written(wanted.answer)] if wanted.answer else []
    times = f", {wanted.count} times" if wanted.count > 1 else ""
    return in_words(wanted) + (f", answered {' with '.join(answer)}" if answer else "") + times


def _attributes(body: Json, names: Collection[str]) -> str:
    """An absent attribute is not a null one, which would remove a value."""
    present = {name: body[name] for name in names if name in body}
    absent = [f"no {name}" for name in names if name not in body]
    return " and ".join([call_flow.quoted(present)] * bool(present) + absent)


def _seen(wanted: Expectation, exchange: Exchange) -> str:
    """The same aspects as were asked for."""
    shown = []
    if wanted.nas or wanted.sections:
        shown.append(call_flow.nas(exchange.message or exchange.response_message))
    if wanted.json_:
        wrong = [
            key for key, value in wanted.json_.items() if not fits(value, exchange.json.get(key))
        ]
        shown.append(_attributes(exchange.json, wrong or wanted.json_))
    answer = call_flow.answer(exchange)
    if wanted.answer and exchange.response:
        answer += f" with {_attributes(exchange.response_json, wanted.answer)}"
    return f"{exchange.name}{' with ' * bool(shown)}{', '.join(shown)}, answered {answer}"
