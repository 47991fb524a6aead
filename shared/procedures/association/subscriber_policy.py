"""A subscriber's own policy, which the admin API lays over the general one."""

from functools import lru_cache

from shared.config import Document, DocumentError
from shared.config.settings import Settings
from shared.plmn import Plmn
from shared.policy.policy import Policy, compile_policy
from shared.step.step import AnyStep

REMEMBERED = 1024


def subscriber_policy(step: AnyStep) -> Policy | None:
    if not step.record.policy:
        return None
    policy = compiled(step.record.policy, step.settings)
    if isinstance(policy, str):  # It was stored under other limits.
        step.warn("subscriber_policy_unusable", reason=policy)
        return None
    return policy


def compiled(text: str, settings: Settings) -> Policy | str:
    """The policy, or why it is unusable. The first call is slow, so the runtime makes it ahead."""
    limits = settings.delivery.size_limit, settings.delivery.section_limit
    return _compiled(text, settings.plmn, settings.VISITED, *limits)


@lru_cache(maxsize=2 * REMEMBERED)
def _compiled(
    text: str, plmn: Plmn, visited: bool, size_limit: int, section_limit: int
) -> Policy | str:
    try:
        return compile_policy(
            Document.parse(text, "subscriber policy"),
            plmn=plmn,
            visited=visited,
            size_limit=size_limit,
            section_limit=section_limit,
        )
    except DocumentError as error:
        return str(error)
