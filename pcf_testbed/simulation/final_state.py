"""The invariants that must hold once the faults have stopped, judged from UEs and stores."""

from collections.abc import Mapping
from typing import Any

from pcf_testbed.nfs.ue import Ue
from pcf_testbed.simulation import random_vps
from pcf_testbed.simulation.deployment import Deployment
from pcf_testbed.simulation.invariants import ViolationError, fits
from pcf_testbed.simulation.random_policy import V2X_UPSC, RandomPolicy
from pcf_testbed.simulation.random_subscriber import RandomSubscriber
from pcf_testbed.simulation.random_udr import policy_set
from shared.io.engine.record_cache import RecordCache
from shared.nas.messages import Instruction
from shared.policy.decision import Section
from shared.procedures.delivery.state import UNKNOWN
from shared.procedures.ue_policy.state import UeRecord
from shared.sbi.ue_policy import Feature
from shared.step.record import Record, key_for_supi
from shared.step.service import Service
from vpcf.state import VisitedRecord


async def stored(pcf: Deployment[Any], ue: Ue, service: Service[Any, Any] | None = None) -> Any:
    """Not through the admin API, whose step would make up for a timer that was lost."""
    record_type = (service or pcf.program.ue_policy).record_type
    records = RecordCache(record_type, pcf.store)
    return (await records.load(key_for_supi(record_type.KIND, ue.supi))).record


def knows(home: UeRecord, uri: str) -> bool:
    return any(each and uri.endswith(each.id) for each in (home.association, *home.superseded))


def needs_registration(
    subscriber: RandomSubscriber, visited: VisitedRecord, home: UeRecord
) -> bool:
    """Whether home's forgetting has left what only the UE's next registration puts right.

    The V-PCF notices only when it has something to report, and then lists only confirmed sections.
    """
    ue, confirmed = subscriber.ue, visited.roaming.confirmed
    unlisted = (upsc for upsc in ue.upscs(ue.home) if not confirmed.get(upsc))
    return not knows(home, visited.home.uri) or any(upsc not in home.sections for upsc in unlisted)


def check_delivered(
    records: Mapping[Deployment[RandomPolicy], UeRecord], subscriber: RandomSubscriber, limit: int
) -> None:
    for pcf, record in records.items():
        check_at_rest(pcf, record)
    for pcf, record in records.items():
        check_sections(pcf, record, subscriber, limit)


def check_at_rest(pcf: Deployment[Any], record: UeRecord) -> None:
    ptis = [command.pti for command in record.delivery.commands]
    if isinstance(record, VisitedRecord):
        ptis += [command.h_pti for command in record.home.commands]
    if ptis:
        raise ViolationError("rest", f"PTI 0x{ptis[0]:02X} is still open at the {pcf.name}")
    check_outbox(pcf, record)


def check_outbox(pcf: Deployment[Any], record: Record) -> None:
    if record.outbox or record.held:
        operation = record.outbox[0].operation if record.outbox else "a peer's"
        raise ViolationError("rest", f"a request ({operation}) still waits at the {pcf.name}")


def check_sections(
    pcf: Deployment[RandomPolicy], record: UeRecord, subscriber: RandomSubscriber, limit: int
) -> None:
    """`limit` is that of the PCF which sends to the AMF."""
    ue, plmn = subscriber.ue, pcf.settings.plmn
    parts = pcf.policy.sections
    if pcf.udr:
        parts = parts | pcf.udr.sections(policy_set(ue.supi, ue.home, visited=plmn != ue.home))
    wanted = {upsc: Instruction(upsc, (part,)) for upsc, part in parts.items()}
    if not subscriber.features & Feature.V2X:
        wanted.pop(V2X_UPSC, None)
    for upsc in sorted({*wanted, *record.sections, *ue.upscs(plmn)}.difference(random_vps.UPSCS)):
        held = Instruction(upsc, ue.sections.get((plmn, upsc), ()))
        believed, due = record.sections.get(upsc), wanted.get(upsc, Instruction(upsc))
        if believed not in (UNKNOWN, Section(held).digest if held.parts else None):
            has = "lacks" if not held.parts else "holds another" if believed else "holds"
            detail = f"{has} {plmn} UPSC {upsc}, against what the {pcf.name} believes"
            raise ViolationError("belief", f"the UE {detail}")
        was_rejected = (plmn, due) in ue.failed or not fits(due, limit)
        if not was_rejected if believed == UNKNOWN else held != due:
            raise ViolationError("policy", f"the {pcf.name} has not delivered UPSC {upsc}")


def check_vps_rules(
    home: RandomPolicy, visited: RandomPolicy, subscriber: RandomSubscriber, limit: int
) -> None:
    """The UE has the VPLMN-specific rules that are due, unless it has rejected some."""
    ue = subscriber.ue
    if not home.vps or not visited.vps or any(one.upsc in random_vps.UPSCS for _, one in ue.failed):
        return
    due = {
        d for d in home.vps.dnns.values() if ue.vps_ursp or random_vps.network_of(d) == ue.serving
    }
    if subscriber.roams and subscriber.features & random_vps.FEATURES:
        due.update(visited.vps.dnns.values())
    fitting = {dnn for dnn in due if random_vps.command_size(dnn, named=ue.vps_ursp) <= limit}
    held = set(filter(None, map(random_vps.dnn_in, ue.sections.values())))
    # An earlier rule stays if its replacement is too large.
    if not fitting <= held or (fitting == due and held != due):
        raise ViolationError("policy", f"the UE has the rules {sorted(held)}, not {sorted(due)}")


def check_notes(home: Deployment[Any], record: UeRecord, ue: Ue) -> None:
    if not home.udr:
        return
    document = home.udr.documents.get(policy_set(ue.supi, ue.home, visited=False), {})
    noted = sorted(int(upsi.partition("-")[2]) for upsi in document.get("upsis", ()))
    confirmed = [upsc for upsc in ue.upscs(ue.home) if record.sections[upsc] != UNKNOWN]
    if noted != confirmed:
        raise ViolationError("notes", f"the UDR lists UPSC {noted}, and the UE has {confirmed}")


def check_expiries(pcf: Deployment[Any]) -> None:
    for key, expiry in pcf.store.keys().items():
        if expiry is None:
            raise ViolationError("expiry", f"the {pcf.name} has left {key} without an expiry")
