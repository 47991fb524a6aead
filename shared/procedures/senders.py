"""Which of the peers that we call has sent a request: the one that its OCI is about."""

from shared.procedures.am_policy.state import AmRecord
from shared.procedures.association import notify
from shared.procedures.association.state import Association
from shared.procedures.ue_policy.state import UeRecord
from shared.sbi.message import Call, Peer
from shared.step import bindings
from shared.step.record import Record


def sender_of(call: Call, record: Record) -> tuple[Peer, str] | None:
    """The peer, and its URI if we know it. A consumer's OCI is about our notifications, and that
    in a producer's notification is about our service requests (TS 29.500 6.4.3.2)."""
    service = bindings.notifier(call)
    if not service:
        identifier = call.params.get("id", record.association_id)
        association = next((each for each in _associations(record) if each.id == identifier), None)
        if association and association.notification_uris:
            return notify.consumer(association), association.notification_uris[0]
    elif service == "nudr-dr":
        return Peer("UDR", service), ""
    elif isinstance(record, UeRecord) and record.association:
        if service == bindings.NAMF:
            namf = record.delivery.namf
            return Peer("AMF", service, discovery=namf.discovery), namf.root
        return Peer("PCF", service, plmn=record.association.home_plmn), ""
    return None


def _associations(record: Record) -> list[Association]:
    if isinstance(record, UeRecord):
        return [*filter(None, [record.association]), *record.superseded]
    return [*record.associations] if isinstance(record, AmRecord) else []
