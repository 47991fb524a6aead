"""The policy in force. It is published in the store, so that every replica follows it.

Each publication has a higher generation. The store refuses a commit that used an earlier one than
its shard has seen, so replicas that briefly differ cannot flip a UE back and forth.
"""

import asyncio
import json
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial
from hashlib import blake2b

from shared.app.own_policies import OwnPolicies
from shared.app.policy_store import LIFETIME, PolicyStore
from shared.config import Document, DocumentError
from shared.config.settings import Settings
from shared.io.engine.runtime import Io
from shared.io.redis.interface import SHARDS, ConflictError, StoreUnavailableError
from shared.policy.policy import Policy, compile_policy
from shared.policy.warnings import find_warnings
from shared.procedures.association import subscriber_policy
from shared.sbi.problem import ProblemError
from shared.step.step import Note

HEAD = "policy:00"
KEPT = 20  # Generations, with the one in force.


@dataclass(frozen=True, slots=True, kw_only=True)
class Generation:
    generation: int
    digest: str
    time: float = 0.0  # Release 0.1 noted neither this nor the origin.
    origin: str = "unknown"  # `start`, `reload`, `put`, `rollback` or `restore`.
    copy_of: int | None = None  # The generation that a rollback went back to.


@dataclass(frozen=True, slots=True, kw_only=True)
class Head(Generation):
    """Which policy is in force, and which were before it."""

    file_digest: str  # Of the last policy that came from a file, and not from the admin API.
    section_limit: int  # All replicas must cut sections alike.
    earlier: tuple[Generation, ...] = ()  # The latest first.
    renewed: float = 0.0  # No text of these generations was last written before this.
    # Where the rollout starts: at 0, or where release 0.1 left it. At its end this is SHARDS.
    shard: int = 0
    done: int = 0
    total: int = 0

    @property
    def is_rolled_out(self) -> bool:
        return self.shard == SHARDS

    @property
    def generations(self) -> tuple[Generation, ...]:
        own = {field.name: getattr(self, field.name) for field in fields(Generation)}
        return Generation(**own), *self.earlier


def compile_for(
    settings: Settings,
    document: Document,
    section_limit: int = 0,
    base: Policy | None = None,
    supi: str | None = None,
) -> Policy:
    return compile_policy(
        document,
        plmn=settings.plmns,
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
        self._store = PolicyStore(io)
        self._prepared: OrderedDict[int, None] = OrderedDict()  # Own policies, by their hash.
        self.own_policies = OwnPolicies(io, partial(compile_for, settings))
        self._lock = asyncio.Lock()
        self._reading = asyncio.Lock()  # The last to ask is the last to publish.
        self._publishes_at_start = True
        self._unusable = 0  # A generation that does not compile under this replica's limits.
        self._file_digest = _digest(document)
        self.document = document
        self.current = 0, compile_for(settings, document)
        self.changed = asyncio.Event()

    @property
    def is_behind(self) -> bool:
        return not self.current[0] or self._unusable > self.current[0]

    async def publish(
        self, read: Callable[[], Document], origin: str = "reload", copy_of: int | None = None
    ) -> None:
        """Raises DocumentError, and then the old policy stays in force."""
        async with self._reading:
            try:
                document, policy = await self.check(read, origin)
            except DocumentError as error:
                self._io.report(Note("policy_refused", True, {"reason": str(error)}))
                raise
            async with self._lock:
                if origin == "reload":
                    self._file_digest = _digest(document)
                await self._publish(document, policy, origin, copy_of)
        # A V-PCF's partners may have changed since these settings were read.
        knows = not self._settings.VISITED
        find = partial(find_warnings, document, policy, self._settings, knows_partners=knows)
        for warning in await self._io.offload(find):
            self._io.report(Note("policy_warning", True, {"reason": str(warning)}))

    async def check(self, read: Callable[[], Document], origin: str) -> tuple[Document, Policy]:
        """Compile a policy that is to replace the one in force. Raises DocumentError."""
        document, policy = await self._compile(read)
        if document.data is None and self.document.data is not None:
            # A file caught half saved must not delete every section from every UE.
            raise document.error((), "there is no policy here; an empty one is `sections: []`")
        if origin == "reload":
            head, _ = await self.head()
            # The file that was published last is whole, whatever the admin API has added since.
            if _digest(document) != (head.file_digest if head else self._file_digest):
                DocumentError.raise_all(_vanished_lists(self.document, document))
        await self.own_policies.check(self.current[1], policy)
        return document, policy

    async def earlier(self, number: int | None) -> tuple[int, Callable[[], Document]]:
        """That generation, or else the last whose policy differs from the one in force."""
        head, _ = await self.head()
        for each in head.generations if head else ():
            is_other = head and each.digest != head.digest
            is_wanted = is_other if number is None else each.generation == number
            if is_wanted and (stored := await self._io.store.load(_text_key(each))):
                name = f"generation {each.generation}"
                return each.generation, partial(Document.parse, stored.record, name)
        which = "No earlier policy is" if number is None else f"Generation {number} is not"
        raise ProblemError(404, None, f"{which} kept; see GET /policy/generations.")

    async def prepare(self, own_policy: str) -> None:
        """Compile a subscriber's own policy beside the loop, if this replica has not met it."""
        if not own_policy:
            return
        key = hash(own_policy)
        if key not in self._prepared:
            await self._io.offload(partial(subscriber_policy.compiled, own_policy, self._settings))
        self._prepared[key] = None
        self._prepared.move_to_end(key)
        if len(self._prepared) > subscriber_policy.REMEMBERED:
            self._prepared.popitem(last=False)

    async def start(self, *, publish: bool) -> None:
        """Publish our file, unless it was published before: that would undo later changes."""
        self._publishes_at_start = publish  # If the store is away, `refresh` tries again.
        async with self._lock:
            if self.current[0]:  # Another task has done it meanwhile.
                return
            head, _ = await self.head()
            ours = self._file_digest, self._settings.delivery.section_limit
            is_old = head and (head.file_digest, head.section_limit) == ours
            if head and (is_old or not publish) and head.digest != self._file_digest:
                if head.generation != self._unusable:
                    await self._adopt(head)
                if not publish and not self.current[0]:
                    raise StoreUnavailableError("the policy in force could not be loaded")
            if not self.current[0]:
                await self._publish(self.document, self.current[1], "start")

    async def refresh(self) -> None:
        if not self.current[0]:
            await self.start(publish=self._publishes_at_start)
            return
        async with self._lock:
            head, version = await self.head()
            if not head or head.generation < self.current[0]:  # The store has lost what we knew.
                reason = "the policy in force is gone from it, so associations may be gone too"
                self._io.report(Note("store_lost_keys", True, {"reason": reason}))
                await self._publish(self.document, self.current[1], "restore")
            elif head.generation not in (self.current[0], self._unusable):
                await self._adopt(head)
            elif self._io.clock() > head.renewed + LIFETIME / 2:
                await self._renew(head, version)

    async def head(self) -> tuple[Head | None, str | None]:
        """Return the stored head and its version."""
        return await self._store.load(HEAD, Head)

    async def move_head(self, head: Head, expected: str | None) -> None:
        """Raises ConflictError."""
        await self._store.save(HEAD, head, expected)

    async def _renew(self, head: Head, version: str | None) -> None:
        renewed = replace(head, renewed=self._io.clock())
        with suppress(ConflictError):  # Another replica is at it.
            for key in map(_text_key, head.generations):
                if stored := await self._io.store.load(key):
                    await self._store.write(key, stored.record, stored.version)
            await self.move_head(renewed, version)

    async def _publish(
        self, document: Document, policy: Policy, origin: str, copy_of: int | None = None
    ) -> None:
        from_file = origin in ("start", "reload")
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
                time=self._io.clock(),
                origin=origin,
                copy_of=copy_of,
                earlier=old.generations[: KEPT - 1] if old else (),
                renewed=old.renewed if old else self._io.clock(),
                total=total,
            )
            if not newest and not total:  # No replica can know another policy.
                head = replace(head, shard=SHARDS)
            if await self._replace(old, version, head, _text(document)):
                about = {"generation": generation, "origin": origin}
                self._io.report(Note("policy_published", False, about))
                break
        self._use(head, document, policy)

    async def _replace(self, old: Head | None, version: str | None, new: Head, text: bytes) -> bool:
        try:
            await self._store.write(_text_key(new), text, None)
        except ConflictError:  # Another replica is publishing the same, in the same millisecond.
            await asyncio.sleep(0.002)
            return False
        try:
            await self.move_head(new, version)
        except ConflictError:
            await self._discard(new)
            return False
        for oldest in old.generations[KEPT - 1 :] if old else ():
            await self._discard(oldest)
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

    async def _discard(self, generation: Generation) -> None:
        with suppress(ConflictError):  # It has just been renewed, and will expire.
            if stored := await self._io.store.load(_text_key(generation)):
                await self._store.delete(_text_key(generation), stored.version)


def _vanished_lists(old: Document, new: Document) -> Iterator[DocumentError]:
    """A file that is cut off between two keys is still valid YAML."""
    for key in ("subscribers", "triggers", "sections", "n2_pc5", "am_policy"):
        if old.child(key).data and new.child(key).data is None:
            remedy = f"to have none, write `{key}: []`"
            if key == "subscribers":
                remedy += "; to serve the whole PLMN, send the policy with PUT /policy"
            yield new.error((), f"`{key}` is in force, and has vanished from the file; {remedy}")


def _text(document: Document) -> bytes:
    return json.dumps(document.data or {}).encode()


def _digest(document: Document) -> str:
    return blake2b(_text(document), digest_size=16).hexdigest()


def _text_key(of: Generation) -> str:
    return f"{HEAD}{of.generation:x}{of.digest}"
