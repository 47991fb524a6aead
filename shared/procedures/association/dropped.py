"""Logging the malformed attributes that we have read a peer's message without."""

from collections.abc import Mapping

from shared.step.step import AnyStep


def log(step: AnyStep, dropped: Mapping[str, str]) -> None:
    for pointer, reason in dropped.items():
        step.warn("attribute_dropped", attribute=pointer, reason=reason)
