"""`amf.flavor`: all that we do against TS 29.507 because one AMF needs it."""

from shared.config.settings import Settings
from shared.sbi.am_policy import Trigger
from shared.sbi.common import Json


def notification_uri(settings: Settings, given: str, association_id: str) -> str:
    """free5GC gives one URI for all UEs, and expects the association's id behind it."""
    if settings.amf.flavor == "free5gc":
        return f"{given.rstrip('/')}/{association_id}"
    return given


def restated(settings: Settings, triggers: list[str]) -> Json:
    """free5GC drops its triggers at any PolicyUpdate that does not repeat them."""
    return {"triggers": triggers} if triggers and settings.amf.flavor == "free5gc" else {}


def further_triggers(settings: Settings, policy: Json) -> set[str]:
    """Open5GS applies a UE-AMBR only with UE_AMBR_CH, which TS 29.507 5.6.2.2 forbids there."""
    needs_it = settings.amf.flavor == "open5gs" and "ueAmbr" in policy
    return {Trigger.UE_AMBR_CH} if needs_it else set()
