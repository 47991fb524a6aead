"""Choosing a PTI that the UE cannot mistake for an earlier one (R12, TS 24.501 D.2.1.6)."""

from shared.nas.messages import PCF_PTIS
from shared.procedures.delivery.state import DeliveryStep


def allocate(step: DeliveryStep) -> int | None:
    """The next free PTI in rotation. With none free, wake when a guard time ends."""
    record = step.record
    record.pti_guard_times = {pti: t for pti, t in record.pti_guard_times.items() if t > step.now}
    in_use = {command.pti for command in record.delivery.commands}
    # A random start, as the UE may remember PTIs from a PCF that we know nothing of.
    start = int.from_bytes(step.random(2)) if record.next_pti is None else record.next_pti
    for offset in range(len(PCF_PTIS)):
        pti = PCF_PTIS[(start - PCF_PTIS.start + offset) % len(PCF_PTIS)]
        if pti not in in_use and pti not in record.pti_guard_times:
            record.next_pti = pti + 1
            return pti
    if record.pti_guard_times:
        step.wake_at(min(record.pti_guard_times.values()))
    return None


def start_guard_time(step: DeliveryStep, pti: int, seen_by: float) -> None:
    """`seen_by` is the last moment at which the UE can have been given the PTI."""
    if pti in PCF_PTIS:
        until = step.record.pti_guard_times
        until[pti] = max(until.get(pti, 0.0), seen_by + step.settings.delivery.window)
