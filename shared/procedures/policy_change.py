"""What a change of policy would do to a record, and what has come of it (TS 29.525 4.2.4.2)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from shared.policy.policy import Policy
from shared.procedures.am_policy.decision import decide
from shared.procedures.am_policy.state import AmRecord, AmStep
from shared.procedures.association.state import Rollout
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.procedures.ue_policy.facts import facts
from shared.procedures.ue_policy.state import UeRecord, UeStep
from shared.step.step import Step

COUNTED = "rollout_counted"  # This note is for the rollout's progress, and not for the log.

ServiceStep = Step[UeRecord | AmRecord, Any]


class Difference(NamedTuple):
    what: str  # `added`, `changed` or `removed` for a section; else the kind of policy.
    upsc: int | None = None


def differences(step: Step[Any, Any], new: Policy) -> set[Difference]:
    """Between what the step's policy and the new one decide. UDR sections play no part."""
    compare = _in_ue_policy if isinstance(step.record, UeRecord) else _in_am_policy
    return set(compare(step, new))


def _in_ue_policy(step: UeStep, new: Policy) -> Iterator[Difference]:
    association = step.record.association
    if not association or association.termination:
        return
    own = subscriber_policy(step)
    before = step.policy.decide(facts(step, association), own)
    after = new.decide(facts(replace(step, policy=new), association), own)
    for upsc, section in after.sections.items():
        if upsc not in before.sections:
            yield Difference("added", upsc)
        elif section.digest != before.sections[upsc].digest:
            yield Difference("changed", upsc)
    yield from (Difference("removed", upsc) for upsc in before.sections.keys() - after.sections)
    if (before.triggers, before.pras) != (after.triggers, after.pras):
        yield Difference("triggers")
    if before.n2_pc5 != after.n2_pc5:
        yield Difference("n2_pc5")


def _in_am_policy(step: AmStep, new: Policy) -> Iterator[Difference]:
    for association in [each for each in step.record.associations if not each.termination]:
        before, after = decide(step, association), decide(replace(step, policy=new), association)
        if (before.policy, before.subscriptions) != (after.policy, after.subscriptions):
            yield Difference("am_policy")


def terminates(step: Step[Any, Any]) -> bool:
    """Whether this step has asked the consumer to end an association."""
    return any(note.event == "termination_requested" for note in step.effects.notes)


def begin(step: ServiceStep, generation: int) -> None:
    """The rollout of that generation changes this record."""
    if not step.record.rollout or step.record.rollout.generation != generation:
        step.record.rollout = Rollout(generation)
        step.note(COUNTED, generation=generation, count="changed", by=1)


def count_outcome(step: ServiceStep) -> None:
    """A failed delivery is tried again, so it may still turn into a confirmed one."""
    record, rollout = step.record, step.record.rollout
    if not rollout:
        return
    is_open, has_failed = bool(record.outbox), any(each.failures for each in record.outbox)
    if not record.association_id:  # That is a failure, unless the policy itself has ended it.
        is_open, has_failed = False, not rollout.terminates
    elif isinstance(record, UeRecord):
        delivery = record.delivery
        is_open |= bool(delivery.commands)
        has_failed |= bool(
            delivery.rejections or delivery.backoff.failures or delivery.n2_backoff.failures
        )
    else:
        has_failed |= any(each.restate and each.unconfirmed for each in record.associations)
    if has_failed and not rollout.failed:
        rollout.failed = True
        step.note(COUNTED, generation=rollout.generation, count="failed", by=1)
    elif not is_open and not has_failed:
        record.rollout = None
        step.note(COUNTED, generation=rollout.generation, count="confirmed", by=1)
        if rollout.failed:
            step.note(COUNTED, generation=rollout.generation, count="failed", by=-1)
    rollout.terminates |= terminates(step)
    if not record.association_id:  # Nothing more will be delivered.
        record.rollout = None
