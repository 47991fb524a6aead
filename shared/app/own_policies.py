"""Which subscribers have a policy of their own, so that a new general one can be checked.

Their records cannot tell: one with no association is in no list of due times.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

from msgspec import DecodeError, Struct, json

from shared.app.policy_store import PolicyStore
from shared.config import Document, DocumentError
from shared.io.engine.runtime import Io
from shared.policy.policy import Policy
from shared.procedures.ue_policy.state import UeRecord
from shared.step.record import key_for_supi

_PARTS = "0123456789abcdef"  # The list is kept in parts, by the first digit of a record's digest.
_BATCH = 200
_MOST_FAULTS = 20


class _Owner(Struct):
    """What we read of a record."""

    policy: str = ""


class OwnPolicies:
    def __init__(self, io: Io, compile_own: Callable[..., Policy]) -> None:
        self._io = io
        self._store = PolicyStore(io, lifetime=None)  # As lasting as those policies.
        self._compile = compile_own

    async def add(self, supi: str) -> None:
        await self._store.update(_key_of(supi), list, lambda old: sorted({*(old or ()), supi}))

    async def remove(self, supi: str) -> None:
        await self._store.update(
            _key_of(supi), list, lambda old: sorted({*(old or ())} - {supi}) or None
        )

    async def check(self, old: Policy, new: Policy) -> None:
        """Raises DocumentError if an own policy fits the old general one, and not the new."""
        parts = await asyncio.gather(*(self._store.load(_key(each), list) for each in _PARTS))
        supis = [supi for part, _ in parts for supi in part or ()]
        for start in range(0, len(supis), _BATCH):
            batch = supis[start : start + _BATCH]
            texts = dict(zip(batch, await asyncio.gather(*map(self._text, batch)), strict=True))
            errors = islice(self._conflicts(texts, old, new), _MOST_FAULTS)
            await self._io.offload(partial(DocumentError.raise_all, errors))

    async def _text(self, supi: str) -> str:
        stored = await self._io.store.load(key_for_supi(UeRecord.KIND, supi))
        with suppress(DecodeError):  # A damaged record must not block every change of policy.
            return json.decode(stored.record, type=_Owner).policy if stored else ""
        return ""

    def _conflicts(
        self, texts: dict[str, str], old: Policy, new: Policy
    ) -> Iterator[DocumentError]:
        for supi, text in texts.items():
            error = self._fault(supi, text, new) if text else None
            if error and not self._fault(supi, text, old):
                yield error

    def _fault(self, supi: str, text: str, base: Policy) -> DocumentError | None:
        try:
            self._compile(Document.parse(text, f"own policy of {supi}"), base=base, supi=supi)
        except DocumentError as error:
            return error
        return None


def _key(digit: str) -> str:
    return f"policy:{digit}0own"


def _key_of(supi: str) -> str:
    return _key(key_for_supi(UeRecord.KIND, supi).partition(":")[2][0])
