"""What the consumer may have missed of our PolicyUpdates, so that it is said again.

An answer counts as lost when its update is repeated, and a notification when it is refused or
withdrawn.
"""

from collections.abc import Iterable
from hashlib import blake2b

from shared.procedures.association import notify
from shared.procedures.association.state import Association, Path
from shared.sbi.common import ApiModel
from shared.sbi.message import Response
from shared.step.record import Outgoing
from shared.step.step import AnyStep


def add(association: Association, paths: Iterable[Path]) -> None:
    association.unconfirmed = sorted({*association.unconfirmed, *paths})


def on_update(step: AnyStep, association: Association, update: ApiModel) -> bool:
    """Return whether the update is a repeat."""
    digest = blake2b(update.model_dump_json().encode(), digest_size=8).hexdigest()
    is_repeat = digest == association.last_update
    if is_repeat:
        # It may be a copy, whose answer nobody reads. So what is new must be notified too.
        association.restate = not association.unconfirmed
        add(association, association.last_changes)
    association.last_update, association.last_changes = digest, []
    return is_repeat


def on_answer(association: Association, request: Outgoing, response: Response | None) -> None:
    if request.operation == notify.TRIGGERS:
        is_taken = bool(response and response.ok)
        add(association, () if is_taken else association.notified)
        association.notified, association.restate = [], not is_taken


def need_notifying(association: Association) -> bool:
    return bool(association.unconfirmed) and not association.restate


def take(step: AnyStep, association: Association) -> list[Path]:
    """The paths to send again. The caller must record them in `last_changes` or `notified`."""
    if not notify.pending(step, association, notify.TRIGGERS):
        add(association, association.notified)
        association.notified = []
    paths, association.unconfirmed, association.restate = association.unconfirmed, [], False
    return paths
