"""How the delivery of an AF's policy went (TS 29.525 4.2.4.7)."""

from collections.abc import Mapping
from hashlib import blake2b

from hpcf.state import HomeStep
from hpcf.udr.derive import Derivation
from shared.config import uris
from shared.policy.decision import EntryResult, Section
from shared.procedures.udr import af_events
from shared.procedures.udr.af_events import SUCCESS


def report(step: HomeStep, derivation: Derivation) -> None:
    """Report each outcome once. A success may follow a failure, since we go on trying."""
    earlier, step.record.outcomes = step.record.outcomes, {}
    for entry, result in derivation.parameters:
        if not uris.origin(entry.policDelivNotifUri or ""):
            continue
        name = blake2b(entry.model_dump_json().encode(), digest_size=8).hexdigest()
        told = earlier.get(name, "").split()
        outcome = None if SUCCESS in told else of(step, derivation.sections, result)
        if outcome and outcome not in told and af_events.has_room(step):
            af_events.notify(step, entry, outcome)
            told.append(outcome)
        if told:
            step.record.outcomes[name] = " ".join(told)


def of(step: HomeStep, sections: Mapping[int, Section], result: EntryResult) -> str | None:
    """SUCCESS, a Failure of TS 29.522, or None while the delivery goes on."""
    delivery = step.record.delivery
    wanted = {(upsc, sections[upsc].digest) for upsc in result.upscs}
    missing = wanted - step.record.sections.items()
    rejected = {(upsc, rejection.digest) for upsc, rejection in delivery.rejections.items()}
    if result.faults or missing & rejected:
        return "UNSPECIFIED"
    if not missing:
        return SUCCESS if result.upscs else None
    if step.now >= delivery.backoff.until:
        return None
    if delivery.backoff.by_amf:
        return "UE_TEMP_UNREACHABLE"
    return "UE_NOT_REACHABLE" if delivery.backoff.awaits_connection else "UNKNOWN"
