"""Open commands and T3501 (TS 24.501 D.2.1.2 to D.2.1.5)."""

from shared.nas.messages import DeliveryResult, ManageUePolicyComplete
from shared.procedures.delivery import backoff, history, ptis
from shared.procedures.delivery.state import Command, DeliveryStep, Failure, Outcome
from shared.sbi.common import Json
from shared.step import outbox

MAX_TRANSMISSIONS = 5
MAX_LOGGED_UPSCS = 32


def find(step: DeliveryStep, pti: int) -> Command | None:
    return next((each for each in step.record.delivery.commands if each.pti == pti), None)


def find_by_transfer(step: DeliveryStep, transfer: int) -> Command | None:
    return next(
        (each for each in step.record.delivery.commands if transfer in each.transfers), None
    )


def next_resend(step: DeliveryStep) -> Command | None:
    return next((command for command in step.record.delivery.commands if command.resend), None)


def transmitted(step: DeliveryStep, command: Command, transfer: int | None) -> None:
    """Start T3501. `transfer` is the request that carries the command, unless a response does."""
    if not command.transmissions:
        step.record.delivery.commands.append(command)
        command.first_sent_at = step.now
    event = "command_resent" if command.transmissions else "command_sent"
    step.note(event, **log_fields(step, command), octets=len(command.octets))
    command.transmissions += 1
    command.sent_at, command.resend = step.now, False
    if transfer is not None:
        command.transfers = [*command.transfers[-MAX_TRANSMISSIONS:], transfer]


def close_answered(step: DeliveryStep, result: DeliveryResult) -> Command | None:
    """Close the command that the UE has answered. With none open, the result is dropped (R11)."""
    command = find(step, result.pti)
    if not command:  # TS 24.501 D.8.3
        step.note("result_ignored", **{step.record.PTI_NAME: result.pti})
        ptis.start_guard_time(step, result.pti, step.now)
        return None
    outcome = "complete" if isinstance(result, ManageUePolicyComplete) else "rejected"
    seconds = round(max(step.now - (command.first_sent_at or command.sent_at), 0), 3)
    step.note(f"command_{outcome}", **log_fields(step, command), seconds=seconds)
    history.add(step, history.of_result(step, command, result))
    close(step, command, answered=True)
    backoff.on_reachable(step)
    return command


def close(step: DeliveryStep, command: Command, *, answered: bool = False) -> None:
    """Stop T3501. Our sections in the command stay unknown, unless a result says otherwise."""
    step.record.delivery.commands.remove(command)
    # A command that we give up may still be on its way.
    arrives_by = step.now if answered else command.sent_at + step.settings.delivery.window
    ptis.start_guard_time(step, command.pti, max(step.now, arrives_by))
    if command.transfers:
        outbox.withdraw(step, outbox.find(step, command.transfers[-1]))


def abandon(step: DeliveryStep, command: Command) -> None:
    """Nobody waits for its result any more."""
    history.add(step, history.of_command(command, Outcome.ABANDONED))
    close(step, command)


def fail(step: DeliveryStep, command: Command, failure: Failure) -> None:
    """The command did not reach the UE, so its supervision stops (TS 29.525 4.2.2.2.1.0)."""
    step.warn("transfer_failed", **log_fields(step, command), cause=failure.cause)
    step.record.last_failure = (step.now, failure.cause)
    history.add(step, history.of_command(command, Outcome.FAILED, failure.cause))
    close(step, command)
    if command.own:
        backoff.pause(step, step.record.delivery.backoff, failure)


def expire(step: DeliveryStep) -> list[Command]:
    """Mark our commands for resending, and return those that have gone unanswered for good."""
    under_way = {request.id for request in step.record.outbox}
    unanswered = []
    for command in step.record.delivery.commands:
        if command.resend or under_way.intersection(command.transfers):
            continue
        if step.reached(expiry(step, command)):
            if command.h_pti is None and command.transmissions < MAX_TRANSMISSIONS:
                command.resend = True
            else:
                unanswered.append(command)
    for command in unanswered:
        step.warn("command_unanswered", **log_fields(step, command))
        step.record.last_failure = (step.now, "NO_ANSWER")
        history.add(step, history.of_command(command, Outcome.UNANSWERED, "NO_ANSWER"))
        close(step, command)
        if command.h_pti is None:  # Sections combined with home's are resent alone at once (R9).
            backoff.pause(step, step.record.delivery.backoff, None)
    return unanswered


def expiry(step: DeliveryStep, command: Command) -> float:
    """Home resends its own sections, so we only wait for as long as the UE may answer (R9)."""
    settings = step.settings.delivery
    return command.sent_at + (settings.t3501 if command.h_pti is None else settings.window)


def log_fields(step: DeliveryStep, command: Command) -> Json:
    fields = partner_field(step) | pti_fields(step, command)
    if command.relayed:
        fields["home_upscs"] = command.relayed[:MAX_LOGGED_UPSCS]
    if command.own:
        fields[f"{step.record.NETWORK}_upscs"] = [*command.own][:MAX_LOGGED_UPSCS]
    return fields


def partner_field(step: DeliveryStep) -> Json:
    partner = step.record.partner(step.settings)
    return {"partner": partner} if partner else {}


def pti_fields(step: DeliveryStep, command: Command) -> Json:
    home = {} if command.h_pti is None else {"h_pti": command.h_pti}
    return {**home, step.record.PTI_NAME: command.pti}
