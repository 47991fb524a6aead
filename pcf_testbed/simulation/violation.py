"""The invariants, by name."""

from typing import Literal

Invariant = Literal[
    "size",  # No command exceeds its sender's limit.
    "pti",  # No PTI carries two commands within a window.
    "result",  # A report holds only a PTI and UPSIs that home sent, at the places where it did.
    "truth",  # Home is told of a section what the UE did with it.
    "report",  # A result or failure notice that the V-PCF has accepted reaches home.
    "rest",  # Once faults stop, every command and every request comes to an end.
    "belief",  # Then the UE holds what both PCFs believe that it holds,
    "policy",  # and that is their policy, but for sections that were rejected.
    "expiry",  # A deleted association leaves no key without an expiry.
]


class ViolationError(Exception):
    def __init__(self, invariant: Invariant, detail: str) -> None:
        super().__init__(detail)
        self.invariant = invariant
