"""The policy in force. It is published in the store, so that every replica follows it.

Each publication has a higher generation. The store refuses a commit that used an earlier one than
its shard has seen, so replicas that briefly differ cannot flip a UE back and forth.
"""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from hashlib import blake2b

from pydantic import TypeAdapter

from shared.config import Document, DocumentError
from shared.config.settings import Settings
from shared.io.engine.record_cache import require_format
from shared.io.engine.runtime import Io
from shared.io.redis.interface import SHARDS, Commit, ConflictError, Stored
from shared.policy.policy import Policy, compile_policy
from shared.sbi.problem import ProblemError
from shared.step.step import Note

FORMAT = 1
HEAD = "policy:00"
LIFETIME = 30 * 86400.0  # A running replica then publishes anew; a retired one leaves nothing.


@dataclass(frozen=True, slots=True, kw_only=True)
class Head:
    """Which policy is in force, and how far its rollout has come."""

    generation: int
    digest: str
    file_digest: str  # Of the last policy that came from a file, and not from the admin API.
    section_limit: int  # All replicas must cut sections alike.
    shard: int = 0  # The first that the rollout has not finished.
    done: int = 0
    total: int = 0
    leased_until: float = 0.0

    @property
    def is_rolled_out(self) -> bool:
        return self.shard == SHARDS


_HEAD = TypeAdapter(Head)


def compile_for(
    settings: Settings,
    document: Document,
    section_limit: int = 0,
    base: Policy | None = None,
    supi: str | None = None,
) -> Policy:
    return compile_policy(
        document,
        plmn=settings.plmn,
        visited=settings.VISITED,
        size_limit=settings.delivery.size_limit,
        section_limit=section_limit or settings.delivery.section_limit,
        base=base,
        supi=supi,
    )


class LivePolicy:
    def __init__(self, settings: Settings, document: Document, io: Io) -> None:
        self._settings = settings
        self._io = io
        self._lock = asyncio.Lock()
        self._reading = asyncio.Lock()  # The last to ask is the last to publish.
        self._unusable = 0  # A generation that does not compile under this replica's limits.
        self._file_digest = _digest(document)
        self.document = document
        self.current = 0, compile_for(settings, document)
        self.changed = asyncio.Event()

    @property
    def is_behind(self) -> bool:
        return not self.current[0] or self._unusable > self.current[0]

    async def publish(self, read: Callable[[], Document], *, from_file: bool = True) -> None:
        """Raises DocumentError, and then the old policy stays in force."""
        async with self._reading:
            try:
                document, policy = await self._compile(read)
                if document.data is None and self.document.data is not None:
                    # A file caught half saved must not delete every section from every UE.
                    raise document.error(
                        (), "there is no policy here; an empty one is `sections: []`"
                    )
            except DocumentError as error:
                self._io.report(Note("policy_refused", True, {"reason": str(error)}))
                raise
            async with self._lock:
                if from_file:
                    self._file_digest = _digest(document)
                await self._publish(document, policy, from_file)

    async def start(self, *, publish: bool) -> None:
        """Publish our file, unless it was published before: that would undo later changes."""
        async with self._lock:
            head, _ = await self.head()
            ours = self._file_digest, self._settings.delivery.section_limit
            is_old = head and (head.file_digest, head.section_limit) == ours
            if head and (is_old or not publish) and head.digest != self._file_digest:
                await self._adopt(head)
            if not self.current[0]:
                await self._publish(self.document, self.current[1], from_file=True)

    async def refresh(self) -> None:
        if not self.current[0]:
            await self.start(publish=True)
            return
        async with self._lock:
            head, _ = await self.head()
            if not head or head.generation < self.current[0]:  # The store has lost what we knew.
                await self._publish(self.document, self.current[1], from_file=False)
            elif head.generation not in (self.current[0], self._unusable):
                await self._adopt(head)

    async def head(self) -> tuple[Head | None, str | None]:
        """Return the stored head and its version."""
        stored = await self._io.store.load(HEAD)
        if not stored:
            return None, None
        require_format(HEAD, stored, FORMAT)
        return _HEAD.validate_json(stored.record), stored.version

    async def move_head(self, head: Head, expected: str | None) -> str:
        """Store the head, and return its new version. Raises ConflictError."""
        return await self._write(HEAD, _HEAD.dump_json(head), expected)

    async def _publish(self, document: Document, policy: Policy, from_file: bool) -> None:
        digest, limit = _digest(document), self._settings.delivery.section_limit
        while True:
            old, version = await self.head()
            file_digest = old.file_digest if old and not from_file else self._file_digest
            ours = digest, file_digest, limit
            is_same = old and (old.digest, old.file_digest, old.section_limit) == ours
            if old and is_same and old.generation >= self.current[0]:
                head = old
                break
            # From the clock, so that it passes the fences even if the head was lost.
            newest = max(old.generation if old else 0, self.current[0])
            generation = max(newest + 1, int(self._io.clock() * 1000))
            total = await self._io.store.count_scheduled()
            head = Head(
                generation=generation,
                digest=digest,
                file_digest=file_digest,
                section_limit=limit,
                total=total,
            )
            if not newest and not total:  # No replica can know another policy.
                head = replace(head, shard=SHARDS)
            if await self._replace(old, version, head, _text(document)):
                self._io.report(Note("policy_published", False, {"generation": generation}))
                break
        self._use(head, document, policy)

    async def _replace(self, old: Head | None, version: str | None, new: Head, text: bytes) -> bool:
        try:
            await self._write(_text_key(new), text, None)
        except ConflictError:  # Another replica is publishing the same, in the same millisecond.
            await asyncio.sleep(0.002)
            return False
        try:
            await self.move_head(new, version)
        except ConflictError:
            await self._discard(new)
            return False
        if old:
            await self._discard(old)
        return True

    async def _adopt(self, head: Head) -> None:
        stored = await self._io.store.load(_text_key(head))
        if not stored:  # It has been replaced meanwhile.
            return
        try:
            read = partial(Document.parse, stored.record, "published policy")
            self._use(head, *await self._compile(read, head.section_limit))
        except DocumentError as error:
            self._unusable = head.generation
            self._io.report(Note("policy_unusable", True, {"reason": str(error)}))

    async def _compile(
        self, read: Callable[[], Document], section_limit: int = 0
    ) -> tuple[Document, Policy]:
        document = await self._io.offload(read)
        work = partial(compile_for, self._settings, document, section_limit)
        return document, await self._io.offload(work)

    def _use(self, head: Head, document: Document, policy: Policy) -> None:
        self.document, self.current = document, (head.generation, policy)
        self.changed.set()

    async def _write(self, key: str, record: bytes, expected: str | None) -> str:
        stored = Stored(FORMAT, self._io.random(8).hex(), record)
        expires = self._io.clock() + LIFETIME
        await self._io.store.commit(Commit(key, expected, stored, expires=expires))
        return stored.version

    async def _discard(self, head: Head) -> None:
        if stored := await self._io.store.load(_text_key(head)):
            await self._io.store.commit(Commit(_text_key(head), stored.version, None))


def _text(document: Document) -> bytes:
    return json.dumps(document.data or {}).encode()


def _digest(document: Document) -> str:
    return blake2b(_text(document), digest_size=16).hexdigest()


def _text_key(head: Head) -> str:
    return f"{HEAD}{head.generation:x}{head.digest}"


# The rollout takes a new policy to the existing associations, at a limited rate.


LEASE = 3.0
BATCHES_PER_SECOND = 10


async def roll_out(
    policy: LivePolicy, io: Io, step: Callable[[str], Awaitable[None]], rate: int
) -> None:
    """Step every association under the new policy. One replica holds the lease; any may resume."""
    head, version = await policy.head()
    if not head or head.is_rolled_out or head.generation != policy.current[0]:
        return
    if io.clock() < head.leased_until:
        return

    async def visit(key: str) -> None:
        with suppress(ProblemError):  # A record that we cannot read must not stop the others.
            await step(key)

    batch_size = max(1, min(rate // BATCHES_PER_SECOND, 100))
    done = head.done
    with suppress(ConflictError):  # A later policy has come, or the lease is another's.
        for shard in range(head.shard, SHARDS):
            # Set the fence first, so that associations created meanwhile use this policy too.
            await io.store.fence(shard, head.generation)
            keys = [key async for key in io.store.scheduled(shard)]
            for start in range(0, len(keys), batch_size):
                if io.clock() > head.leased_until - LEASE * 2 / 3:
                    head = replace(head, shard=shard, done=done, leased_until=io.clock() + LEASE)
                    version = await policy.move_head(head, version)
                batch = keys[start : start + batch_size]
                await asyncio.gather(*map(visit, batch), asyncio.sleep(len(batch) / rate))
                done += len(batch)
        await policy.move_head(replace(head, shard=SHARDS, done=done, total=done), version)
        io.report(Note("policy_rolled_out", False, {"generation": head.generation, "ues": done}))
