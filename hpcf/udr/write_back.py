"""Writing what a UE holds to the UDR, and reading what a PCF wrote (TS 29.525 4.2.2.2.1.1)."""

from hashlib import blake2b

from pydantic_core import from_json

from hpcf.state import HomeStep
from hpcf.udr import data
from hpcf.udr.derive import Derivation
from shared.nas.messages import Classmark
from shared.policy.decision import Section
from shared.procedures.delivery.state import UNKNOWN
from shared.procedures.udr import nudr_dr, sections
from shared.procedures.ue_policy.facts import supports
from shared.sbi import bodies
from shared.sbi.common import Json, snssai_of
from shared.sbi.nudr import UePolicySet, read_one
from shared.step import outbox
from shared.step.record import Resource

MERGE_PATCH = "application/merge-patch+json"
MAX_OS_IDS = 15  # TS 24.501 D.6.6
MAX_WAITING = 64  # Changes of `sm-data`. More are held back.

_SECTIONS = "uePolicySections"


def adopt_notes(step: HomeStep) -> None:
    """For a subscriber of whom we had no record, as soon as the UE policy set has been read."""
    record, resource = step.record, step.record.udr.resources.get(data.policy_set_path(step))
    if not record.awaits_notes or not resource or not resource.read:
        return
    listed, record.awaits_notes, text = record.awaits_notes.listed, None, resource.text
    policy_set = read_one(text, UePolicySet) or UePolicySet()
    if record.equipment.pei and policy_set.pei not in (None, record.equipment.pei):
        return
    if record.equipment.classmark is None and policy_set.andspInd is not None:
        record.equipment.classmark = int(Classmark.ANDSP) if policy_set.andspInd else 0
        record.equipment.os_ids = list(policy_set.osIds or ())[:MAX_OS_IDS]
    may_have_sent = record.association and record.association.announced and record.next_pti
    for held in sections.read(
        text, step.record.own_plmn(step.settings), sections.room(step.settings)
    ).noted:
        if not listed:
            record.sections.setdefault(held.upsc, UNKNOWN)
        elif held.upsc in record.sections and not may_have_sent:
            record.sections[held.upsc] = Section(held).digest


def note_policy_set(step: HomeStep, derivation: Derivation) -> None:
    """Write the UePolicySet once the UE has answered every command. A refusal is not retried."""
    path, record = data.policy_set_path(step), step.record
    resource = record.udr.resources[path]
    if record.delivery.commands or resource.stale or resource.request:
        return
    # The callback is new whenever an association begins or resumes, and `failed_writes` is lost.
    state = record.udr.callback_id, record.sections, record.equipment, derivation.faults
    digest = blake2b(repr(state).encode(), digest_size=8).hexdigest()
    if digest == record.noted and not resource.failed_writes:
        return
    if not resource.unsupported and not _write(step, path, resource, _notes(step, derivation)):
        nudr_dr.refresh(step, path)
    elif digest != record.noted:
        record.noted = digest
        for fault in derivation.faults[: nudr_dr.MAX_WARNINGS]:
            step.warn("udr_data_unusable", reason=fault)


def _write(step: HomeStep, path: str, resource: Resource, notes: Json) -> bool:
    """False if the set has to be read first."""
    if resource.read_at is None:
        return False
    stored = from_json(resource.text or "{}")
    wanted = _with_notes(stored, notes)
    if len(bodies.write(wanted).octets) > nudr_dr.MAX_TEXT // 2:  # We must be able to read it back.
        notes = notes | {_SECTIONS: {}}
        wanted = _with_notes(stored, notes)
    kept = wanted.get(_SECTIONS, {}).keys() >= (stored.get(_SECTIONS) or {}).keys()
    only_adds = kept and wanted.keys() >= stored.keys()
    patch = {name: value for name, value in notes.items() if value not in ([], {})}
    if wanted == stored or (resource.flaws and not patch):
        resource.failed_writes = 0
    elif resource.flaws or (resource.text and only_adds):  # Never PUT our repaired copy.
        nudr_dr.write(step, "PATCH", path, _merge_patch(patch))
    elif resource.read_at == step.now:
        # UePolicySetPatch has no null, so only a PUT can remove anything. It replaces what others
        # have written too, so it goes straight after a read.
        nudr_dr.write(step, "PUT", path, bodies.write(wanted))
    else:
        return False
    return True


def _with_notes(stored: Json, notes: Json) -> Json:
    entries = (stored.get(_SECTIONS) or {}).items()
    provisioned = {key: each for key, each in entries if not key.endswith(sections.NOTED)}
    merged = stored | notes | {_SECTIONS: provisioned | notes[_SECTIONS]}
    # The schema has no empty arrays or maps.
    return {
        name: each for name, each in merged.items() if name not in notes or each not in ([], {})
    }


def note_transfers(step: HomeStep, derivation: Derivation) -> None:
    """Put each background data transfer in `sm-data`, for the SMF's PCF (TS 29.525 4.2.2.2.3)."""
    if len(outbox.queued(step, nudr_dr.WRITE)) >= MAX_WAITING:
        return
    noted, wanted = step.record.noted_transfers, {}
    for policy, transfer, result in derivation.transfers:
        snssai, dnn = policy.snssai or transfer.snssai, policy.dnn or transfer.dnn
        if result.upscs and snssai and dnn:
            wanted[policy.bdtRefId] = (str(snssai), dnn)
    for reference, session in noted.items():
        if wanted.get(reference) != session:
            _patch_sm_data(step, *session, {reference: None})
    for reference, session in wanted.items():
        if noted.get(reference) != session:
            _patch_sm_data(step, *session, {reference: reference})
    step.record.noted_transfers = wanted


def _notes(step: HomeStep, derivation: Derivation) -> Json:
    plmn, equipment = step.record.own_plmn(step.settings), step.record.equipment
    held = {upsc: digest for upsc, digest in step.record.sections.items() if digest != UNKNOWN}
    entries = [
        sections.note(plmn, section)
        for upsc, section in derivation.sections.items()
        if held.get(upsc) == section.digest
    ]
    notes: Json = {
        _SECTIONS: {entry["upsi"]: entry for entry in entries},
        "upsis": [sections.upsi(plmn, upsc) for upsc in sorted(held)],
    }
    if equipment.pei:
        notes["pei"] = equipment.pei
    if equipment.classmark is not None:
        notes["andspInd"] = supports(step, Classmark.ANDSP)
        notes["osIds"] = [str(os_id) for os_id in equipment.os_ids]
    return notes


def _patch_sm_data(step: HomeStep, snssai: str, dnn: str, references: Json) -> None:
    by_dnn = {dnn: {"dnn": dnn, "bdtRefIds": references}}
    entry = {"snssai": snssai_of(snssai), "smPolicyDnnData": by_dnn}
    patch = _merge_patch({"smPolicySnssaiData": {snssai: entry}})
    nudr_dr.patch(step, nudr_dr.ue_path(step, "sm-data"), patch)


def _merge_patch(changes: Json) -> bodies.Body:
    return bodies.Body(MERGE_PATCH, bodies.write(changes).octets)
