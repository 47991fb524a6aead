"""A subscriber's UE policy state, as the admin API shows it."""

from collections.abc import Sequence
from datetime import UTC, datetime

from shared.policy.decision import Decision
from shared.procedures.delivery import history, supervision
from shared.procedures.delivery.state import UNKNOWN, Command, Ended
from shared.procedures.ue_policy.state import UeAssociation, UeStep
from shared.sbi.common import Json


def describe(step: UeStep, decision: Decision | None, problems: Sequence[str] = ()) -> Json:
    record, backoff = step.record, step.record.delivery.backoff
    failure = record.last_failure
    if record.association:
        problems = [*history.problems(step, record.association.created), *problems]
    return {
        "supi": record.supi,
        "partner": record.partner(step.settings),
        "healthy": not problems,
        "problems": problems,
        "association": _association(step, record.association) if record.association else None,
        "sections": _sections(step, decision),
        "commands": [_command(step, command) for command in record.delivery.commands],
        "retry_at": _time(backoff.until) if backoff.until > step.now else None,
        "outbox": [
            {"operation": each.operation, "failures": each.failures, "due": _time(each.due)}
            for each in record.outbox
        ],
        "last_failure": {"at": _time(failure[0]), "cause": failure[1]} if failure else None,
        "history": [_ended(step, entry) for entry in record.history],
    }


def _association(step: UeStep, association: UeAssociation) -> Json:
    return {
        "uri": association.uri(step.settings),
        "consumer": "V-PCF" if association.over_n24 else "AMF",
        "serving_plmn": str(association.serving_plmn),
        "suppFeat": f"{association.features:x}",
        "triggers": association.told.triggers,
        "termination": association.termination,
    }


def _sections(step: UeStep, decision: Decision | None) -> Json:
    """UPSCs of this PCF's own sections. One that is held in an old version is pending too."""
    known = step.record.sections
    wanted = {upsc: each.digest for upsc, each in decision.sections.items()} if decision else known
    return {
        "held": sorted(upsc for upsc, digest in known.items() if digest != UNKNOWN),
        "unknown": sorted(upsc for upsc, digest in known.items() if digest == UNKNOWN),
        "pending": sorted(
            upsc for upsc in {*known, *wanted} if known.get(upsc) != wanted.get(upsc)
        ),
        "rejected": sorted(step.record.delivery.rejections),
    }


def _command(step: UeStep, command: Command) -> Json:
    return {
        **supervision.pti_fields(step, command),
        "own_upscs": list(command.own),
        "transmissions": command.transmissions,
        "paging": command.paging,
        "expires": _time(supervision.expiry(step, command)),
    }


def _ended(step: UeStep, entry: Ended) -> Json:
    own = step.record.NETWORK
    upscs = {"home": entry.relayed, "visited": []} | {own: entry.own}
    rejected = {"home": entry.relayed_rejected, "visited": []} | {own: entry.own_rejected}
    return {
        "at": _time(entry.at),
        **{"h_pti": entry.h_pti, "v_pti": None} | {step.record.PTI_NAME: entry.pti},
        **{f"{network}_upscs": each for network, each in upscs.items()},
        "outcome": entry.outcome.value,
        "cause": entry.cause or None,
        **{f"{network}_rejected": each for network, each in rejected.items() if each},
        **({"guidance": entry.guidance} if entry.guidance else {}),
        **({"omitted_upscs": entry.omitted} if entry.omitted else {}),
    }


def _time(seconds: float) -> str | None:
    return (
        datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds") if seconds else None
    )
