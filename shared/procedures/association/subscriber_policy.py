"""A subscriber's own policy, which the admin API lays over the general one."""

from functools import lru_cache

from shared.config import Document, DocumentError
from shared.plmn import Plmn
from shared.policy.policy import Policy, compile_policy
from shared.step.step import AnyStep


def subscriber_policy(step: AnyStep) -> Policy | None:
    if not step.record.policy:
        return None
    settings, delivery = step.settings, step.settings.delivery
    try:
        return _compiled(
            step.record.policy,
            settings.plmn,
            settings.VISITED,
            delivery.size_limit,
            delivery.section_limit,
        )
    except DocumentError as error:  # It was stored under other limits.
        step.warn("subscriber_policy_unusable", reason=str(error))
        return None


@lru_cache(maxsize=1024)
def _compiled(text: str, plmn: Plmn, visited: bool, size_limit: int, section_limit: int) -> Policy:
    return compile_policy(
        Document.parse(text, "subscriber policy"),
        plmn=plmn,
        visited=visited,
        size_limit=size_limit,
        section_limit=section_limit,
    )
