"""How a subscriber's latest deliveries ended, for the admin API. It outlives the association."""

from shared.nas.messages import DeliveryResult, ManageUePolicyCommandReject
from shared.procedures.delivery.state import Command, DeliveryStep, Ended, Outcome
from shared.sbi import storable

# Every idle association pays for its history in Redis, so it is bounded in size as well.
MAX_ENTRIES = 10
MAX_OCTETS = 480
MAX_UPSCS = 12  # In each list of an entry.
MAX_CAUSE = 48


def add(step: DeliveryStep, entry: Ended) -> None:
    entry.at, entry.cause = round(step.now, 3), entry.cause[:MAX_CAUSE]
    entry.omitted = sum(max(len(each) - MAX_UPSCS, 0) for each in (entry.own, entry.relayed))
    # Those that were rejected come first, so that they are not the ones left out.
    entry.own = _shortened(entry.own, entry.own_rejected)
    entry.relayed = _shortened(entry.relayed, entry.relayed_rejected)
    entry.own_rejected = [upsc for upsc in entry.own if upsc in entry.own_rejected]
    entry.relayed_rejected = [upsc for upsc in entry.relayed if upsc in entry.relayed_rejected]
    history = step.record.history
    if history and entry.outcome is history[-1].outcome is Outcome.HOME_FAILED:
        history.pop()  # The retries of one outage must not push out all else.
    history.append(entry)
    del history[:-MAX_ENTRIES]
    while len(history) > 1 and len(storable.encode(history)) > MAX_OCTETS:
        del history[0]


def of_command(command: Command, outcome: Outcome, cause: str = "") -> Ended:
    return Ended(outcome, 0.0, command.pti, command.h_pti, [*command.own], command.relayed, cause)


def of_result(step: DeliveryStep, command: Command, result: DeliveryResult) -> Ended:
    if not isinstance(result, ManageUePolicyCommandReject):
        return of_command(command, Outcome.COMPLETE)
    ours = step.record.own_plmn(step.settings)
    failures = [(each.plmn == ours, one) for each in result.subresults for one in each.results]
    causes = sorted({int(one.cause) for _, one in failures})
    entry = of_command(command, Outcome.REJECTED, ",".join(map(str, causes)))
    entry.own_rejected = [one.upsc for is_own, one in failures if is_own]
    entry.relayed_rejected = [one.upsc for is_own, one in failures if not is_own]
    return entry


def problems(step: DeliveryStep, since: float) -> list[str]:
    """What the last command for each section says is wrong, as far as the history goes back."""
    latest: dict[tuple[bool, int], str] = {}
    for entry in step.record.history:
        if entry.at < round(since, 3) or entry.outcome is Outcome.ABANDONED:
            continue
        is_answered = entry.outcome in (Outcome.COMPLETE, Outcome.REJECTED)
        for is_own, upscs, rejected in (
            (True, entry.own, entry.own_rejected),
            (False, entry.relayed, entry.relayed_rejected),
        ):
            for upsc in upscs:
                problem = "" if is_answered else "sections_undelivered"
                latest[is_own, upsc] = "sections_rejected" if upsc in rejected else problem
    return sorted(set(latest.values()) - {""})


def _shortened(upscs: list[int], first: list[int]) -> list[int]:
    if len(upscs) <= MAX_UPSCS:
        return upscs
    wanted = set(first)
    return sorted(upscs, key=lambda upsc: upsc not in wanted)[:MAX_UPSCS]
