"""The partners in force. A reload publishes them in the store, so that every replica follows.

A replica starts with the partners of its own file, and publishes nothing. So only a reload can
mark a PLMN ID as removed, and only that mark ends the associations of a partner's roamers.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from pydantic import BaseModel, TypeAdapter, ValidationError

from shared.app.sweep import Job, OvertakenError, Progress, Sweeper, Visit
from shared.config import DocumentError
from shared.config.settings import Partner, Settings
from shared.io.core.auth.credential_files import CredentialError
from shared.io.core.auth.tls import Tls
from shared.io.core.routing.connections import partner_cas, tls_of
from shared.io.engine.record_cache import require_format
from shared.io.engine.runtime import Io
from shared.io.redis.interface import Commit, ConflictError, Stored
from shared.plmn import Plmn
from shared.sbi.common import Json
from shared.step.step import Note

KEY = "partners:00"
FORMAT = 1
LIFETIME = 30 * 86400.0  # A running replica then publishes anew; a retired one leaves nothing.
PROGRESS = "partners:00sweep"
FOLLOWED_WITHIN = 1.5  # Until then, another replica may still admit a removed partner's roamers.


@dataclass(frozen=True, slots=True, kw_only=True)
class Published:
    generation: int  # The time of the reload, in milliseconds.
    partners: list[Json]
    removed: list[Plmn]
    removal: int = 0  # The generation of the last reload that calls for a sweep.


_PUBLISHED = TypeAdapter(Published)


class UnusablePartnersError(Exception):
    """The partners do not work with this replica's other settings, or its files."""


@dataclass(frozen=True, slots=True)
class Reloading:
    """What a reload needs of the process. The defaults suit a replica that has no file."""

    read: Callable[[], Settings] | None = None  # Reads the file again. Raises DocumentError.
    read_at: float | None = None  # When the settings that we start with were read. Else now.
    tls: Tls | None = None


class LivePartners:
    def __init__(self, settings: Settings, reloading: Reloading, io: Io) -> None:
        self._settings = settings
        self._reloading = reloading
        self._io = io
        self._lock = asyncio.Lock()
        self._read_at = int((reloading.read_at or io.clock()) * 1000)
        self._stored: tuple[Published | None, str | None] = None, None  # With its version.
        self._seen: int | None = None  # The latest generation that we have followed or passed over.
        self._unusable = self._swept = 0
        self.sweeper = Sweeper(PROGRESS, io, settings.delivery.rollout_rate)
        self.changed = asyncio.Event()

    async def read(self) -> Settings:
        """The file as it is now, or else DocumentError or UnusablePartnersError."""
        if not self._reloading.read:
            return self._settings
        try:
            new: Settings = await self._io.offload(self._reloading.read)
            if (written := _written(new)) != _written(self._settings):
                await self._io.offload(lambda: self._with(written))
        except (DocumentError, UnusablePartnersError) as error:
            self._io.report(Note("policy_refused", True, {"reason": str(error)}))
            raise
        return new

    def compare(self, new: Settings) -> Json:
        """What a reload of those settings does, and what it cannot."""
        before, after = (
            dict(zip((each.label for each in of.partners), _written(of), strict=True))
            for of in (self._settings, new)
        )
        return {
            "partners": {
                "added": [name for name in after if name not in before],
                "changed": [name for name in after if before.get(name, after[name]) != after[name]],
                "removed": [name for name in before if name not in after],
            },
            "restart_needed": list(keys_needing_restart(self._settings, new)),
        }

    async def publish(self, new: Settings) -> None:
        written, kept = _written(new), _ids(new.partners)
        async with self._lock:
            while True:
                old, version = await self._load()
                await self._follow(old)
                gone = _ids(self._settings.partners) - kept
                if written == _written(self._settings) and (not old or old.partners == written):
                    return
                generation = max(old.generation + 1 if old else 0, int(self._io.clock() * 1000))
                earlier = old.removal if old else 0
                published = Published(
                    generation=generation,
                    partners=written,
                    removed=sorted({*gone, *(old.removed if old else ())} - kept, key=str),
                    removal=generation if gone and self._settings.VISITED else earlier,
                )
                with suppress(ConflictError):
                    await self._save(published, version)
                    break
            self._seen = 0  # Follow it, whatever another replica's clock has written before.
            await self._follow(published)
        self.changed.set()

    async def refresh(self) -> None:
        """Catch up with a reload at another replica."""
        async with self._lock:
            known, _ = self._stored
            published, version = await self._load()
            with suppress(ConflictError):
                if known and not published:  # The store has lost it.
                    await self._save(known, None)
                elif published and self._seen is None and published.generation < self._read_at:
                    await self._keep_own(published, version)
                else:
                    await self._follow(published)

    async def end_removed(self, step: Callable[[str], Awaitable[None]]) -> None:
        """Take part in the sweep that steps every association after a removal."""
        removal = self._removal()
        if removal in (0, self._swept):
            return
        age = max(self._io.clock() - removal / 1000, 0)
        await asyncio.sleep(FOLLOWED_WITHIN - age)

        async def plan(key: str, due: float) -> Visit:
            return partial(step, key)

        job = Job(
            start=Progress(removal, 0, 0),
            refresh=self.refresh,
            is_in_force=lambda: self._removal() == removal,
            plan=plan,
        )
        with suppress(OvertakenError):
            await self.sweeper.run(job)
            self._swept = removal

    def _removal(self) -> int:
        """The last reload that removed a PLMN ID. 0 unless this replica has followed the latest."""
        published, _ = self._stored
        is_followed = published and published.generation == self._seen
        return published.removal if published and is_followed and published.removed else 0

    async def _keep_own(self, published: Published, version: str | None) -> None:
        """Our file is newer than the last reload. A partner that it lists again is not removed."""
        ours = _ids(self._settings.partners)
        removed = [plmn for plmn in published.removed if plmn not in ours]
        if removed != published.removed:
            await self._save(replace(published, removed=removed), version)
        self._seen = published.generation
        self._settings.replace_partners(self._settings.partners, frozenset(removed))

    async def _follow(self, published: Published | None) -> None:
        if not published:
            self._seen = self._seen or 0
            return
        partners = self._settings.partners
        if published.generation > (self._seen or 0):
            try:
                new = await self._io.offload(lambda: self._with(published.partners))
                tls = self._reloading.tls
                if tls and tls.partners != partner_cas(new):
                    tls.trust(partner_cas(new))
            except (UnusablePartnersError, CredentialError) as error:
                if self._unusable != published.generation:  # We try again: a CA's file may come.
                    self._io.report(Note("partners_unusable", True, {"reason": str(error)}))
                self._unusable = published.generation
                return
            self._io.report(Note("partners_changed", False, self.compare(new)["partners"]))
            partners, self._seen = new.partners, published.generation
        self._settings.replace_partners(partners, frozenset(published.removed))

    def _with(self, partners: list[Json]) -> Settings:
        """Our settings, with those partners. Raises UnusablePartnersError."""
        kind = type(self._settings)
        keys = {
            field.alias or name: getattr(self._settings, name)
            for name, field in kind.model_fields.items()
        }
        try:
            settings = kind.model_validate(keys | {"partners": partners})
            if self._reloading.tls:
                tls_of(settings)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise UnusablePartnersError(f"partners: with the keys in force, {cause}") from None
        except CredentialError as error:
            raise UnusablePartnersError(f"{error.key}: {error}") from None
        return settings

    async def _load(self) -> tuple[Published | None, str | None]:
        stored = await self._io.store.load(KEY)
        if not stored:
            return None, None
        if stored.version != self._stored[1]:
            require_format(KEY, stored, FORMAT)
            self._stored = _PUBLISHED.validate_json(stored.record), stored.version
        return self._stored

    async def _save(self, published: Published, expected: str | None) -> str:
        """Return its new version. Raises ConflictError."""
        stored = Stored(FORMAT, self._io.random(8).hex(), _PUBLISHED.dump_json(published))
        expires = self._io.clock() + LIFETIME
        await self._io.store.commit(Commit(KEY, expected, stored, expires=expires))
        self._stored = published, stored.version
        return stored.version


def keys_needing_restart(old: BaseModel, new: BaseModel, prefix: str = "") -> Iterator[str]:
    """The dotted keys that differ, but for those that a reload applies."""
    for name, field in type(old).model_fields.items():
        key, before, after = prefix + (field.alias or name), getattr(old, name), getattr(new, name)
        if key in ("policy", "partners") or before == after:
            continue
        if isinstance(before, BaseModel) and isinstance(after, BaseModel):
            yield from keys_needing_restart(before, after, f"{key}.")
        else:
            yield key


def _ids(partners: tuple[Partner, ...]) -> set[Plmn]:
    return {plmn for partner in partners for plmn in partner.plmns}


def _written(settings: Settings) -> list[Json]:
    """A CA's path is absolute, since another replica has another working directory."""
    return [
        each.model_dump(mode="json", by_alias=True, exclude_none=True)
        | ({"ca": str(each.ca.absolute())} if each.ca else {})
        for each in settings.partners
    ]
