"""What we note of a UE in the UDR, and what we take from another PCF's notes (4.2.2.2.1.1)."""

import json
from hashlib import blake2b

from hpcf.state import HomeStep
from hpcf.udr import data
from hpcf.udr.derive import Derived
from shared.api import bodies
from shared.api.common import Json
from shared.delivery.state import UNKNOWN
from shared.nas.messages import Classmark
from shared.policy.decision import Decision
from shared.udr import mirror, sections
from shared.ue_policy.facts import supports

MERGE_PATCH = "application/merge-patch+json"


def adopt_notes(step: HomeStep, *, listed: bool) -> None:
    """For a subscriber of whom we have no record. `listed`: the UE has named what it holds."""
    record, policy_set = step.record, data.policy_set(step)
    if record.equipment.pei and policy_set.pei not in (None, record.equipment.pei):
        return
    if record.equipment.classmark is None and policy_set.andspInd is not None:
        record.equipment.classmark = int(Classmark.ANDSP) if policy_set.andspInd else 0
        record.equipment.os_ids = list(policy_set.osIds or ())
    for upsc, section in sections.noted(step, data.policy_set_path(step)).items():
        if not listed:
            record.sections[upsc] = UNKNOWN
        elif upsc in record.sections:
            record.sections[upsc] = section.digest


def note_policy_set(step: HomeStep, derived: Derived) -> None:
    """Once the UE has answered all that we sent, and only over what we have just read."""
    path, record = data.policy_set_path(step), step.record
    if record.delivery.commands or not record.udr.is_fresh:
        return
    notes = _notes(step, derived.decision)
    digest = blake2b(bodies.write(notes | {"faults": derived.faults}).octets, digest_size=8).hexdigest()
    if digest == record.noted:  # A UDR that refuses it is not asked again.
        return
    record.noted = digest
    for fault in derived.faults:
        step.warn("udr_data_unusable", reason=fault)
    if not record.udr.resources[path].unsupported:
        _write(step, path, notes)


def _write(step: HomeStep, path: str, notes: Json) -> None:
    record = step.record
    text = record.udr.text(path)
    stored = json.loads(text) if text else {}
    if not isinstance(stored, dict) or not isinstance(stored.get("uePolicySections", {}), dict):
        return
    theirs = stored.get("uePolicySections", {})
    provisioned = {key: each for key, each in theirs.items() if not key.endswith(sections.NOTED)}
    wanted = stored | notes | {"uePolicySections": provisioned | notes["uePolicySections"]}
    wanted = {name: value for name, value in wanted.items() if value not in ([], {})}
    if wanted == stored:
        return
    # UePolicySetPatch has no null, so only a PUT can remove anything.
    if text and stored.keys() <= wanted.keys() and theirs.keys() <= wanted.get("uePolicySections", {}).keys():
        patch = {name: value for name, value in notes.items() if name in wanted and value != {}}
        mirror.write(step, "PATCH", path, bodies.Body(MERGE_PATCH, bodies.write(patch).octets))
    else:
        mirror.write(step, "PUT", path, bodies.write(wanted))
    record.udr.resources[path].text = json.dumps(wanted)


def note_transfers(step: HomeStep, derived: Derived) -> None:
    """The SMF's PCF finds a background data transfer by its reference in `sm-data` (4.2.2.2.3)."""
    noted, wanted = step.record.noted_transfers, {}
    for policy, transfer, result in derived.transfers:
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


def _notes(step: HomeStep, decision: Decision) -> Json:
    plmn, equipment = step.settings.plmn, step.record.equipment
    held = {upsc: digest for upsc, digest in step.record.sections.items() if digest != UNKNOWN}
    entries = [
        sections.note(plmn, section)
        for upsc, section in decision.sections.items()
        if held.get(upsc) == section.digest
    ]
    notes: Json = {
        "uePolicySections": {entry["upsi"]: entry for entry in entries},
        "upsis": [sections.upsi(plmn, upsc) for upsc in sorted(held)],
    }
    if equipment.pei:
        notes["pei"] = equipment.pei
    if equipment.classmark is not None:
        notes["andspInd"] = supports(step, Classmark.ANDSP)
        notes["osIds"] = [str(os_id) for os_id in equipment.os_ids]
    return notes


def _patch_sm_data(step: HomeStep, snssai: str, dnn: str, references: Json) -> None:
    sst, _, sd = snssai.partition("-")
    entry = {
        "snssai": {"sst": int(sst), **({"sd": sd} if sd else {})},
        "smPolicyDnnData": {dnn: {"dnn": dnn, "bdtRefIds": references}},
    }
    patch = bodies.write({"smPolicySnssaiData": {snssai: entry}}).octets
    mirror.write(step, "PATCH", mirror.ue_path(step, "sm-data"), bodies.Body(MERGE_PATCH, patch))
