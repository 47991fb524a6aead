"""A configuration file and the policy that it names. Relative paths start at the file's folder."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import structlog
from pydantic import BaseModel

from shared.app.admin import read_token
from shared.app.live_partners import keys_needing_restart
from shared.app.live_policy import compile_for
from shared.config import Document, DocumentError
from shared.config.environment import with_variables
from shared.config.errors import Fault
from shared.config.settings import Settings
from shared.io.core.auth.claims import TokenVerifier
from shared.io.core.auth.credential_files import CredentialError
from shared.io.core.routing.connections import tls_of
from shared.io.redis.opening import StoreSetupError, check_files
from shared.policy.lists import pack_lists
from shared.policy.warnings import find_warnings
from shared.step.service import S

M = TypeVar("M", bound=BaseModel)

_NO_POLICY = "to have no sections, write `sections: []`"

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Configuration(Generic[S]):
    """The configuration and its policy, as they were read at start-up."""

    path: Path
    document: Document
    settings: S
    policy: Document

    @classmethod
    def read(cls, path: Path, settings_type: type[S]) -> "Configuration[S]":
        """Raises DocumentError."""
        document, settings = _read_file(path, settings_type)
        return cls(path, document, settings, _read_policy(document, path, settings))

    def check_policy(self) -> None:
        compile_for(self.settings, self.policy)

    def warnings(self) -> tuple[Fault, ...]:
        """Check the policy as well. Raises DocumentError."""
        return find_warnings(self.policy, compile_for(self.settings, self.policy), self.settings)

    def check_credentials(self) -> None:
        """Read every certificate, key and token. Raises DocumentError."""
        try:
            tls_of(self.settings)
            TokenVerifier(self.settings, time.time)
            read_token(self.settings.admin)
            check_files(self.settings.store)
        except CredentialError as error:
            raise self.error(error.key, str(error)) from None
        except StoreSetupError as error:
            raise self.error(error.key, error.message) from None

    def error(self, key: str, cause: str) -> DocumentError:
        """`key` is dotted, such as `sbi.listen`."""
        return self.document.error(key.split("."), cause)

    def reread_settings(self) -> S:
        """Raises DocumentError."""
        return _read_file(self.path, type(self.settings))[1]

    def policy_reader(self) -> Callable[[], Document]:
        """Return a function that gives the start-up policy once, and then rereads the files."""
        last: Document | None = None

        def read() -> Document:
            nonlocal last
            last = self._reread(had_policy=not _is_blank(last)) if last else self.policy
            return last

        return read

    def _reread(self, had_policy: bool) -> Document:
        new = Configuration.read(self.path, type(self.settings))
        if had_policy and _is_blank(new.policy):
            raise new.error("policy", f"this key is empty or gone; {_NO_POLICY}")
        dotted = keys_needing_restart(self.settings, new.settings)
        if keys := list(dict.fromkeys(key.partition(".")[0] for key in dotted)):
            log.warning("restart_needed", keys=keys)
        return new.policy


def _read_file(path: Path, settings_type: type[S]) -> tuple[Document, S]:
    try:
        document = with_variables(Document.read(path), os.environ)
        settings = _read_settings(document, path, settings_type)
    except DocumentError as error:
        raise DocumentError(*map(_without_password, error.faults)) from None
    return document, settings


def _read_settings(document: Document, path: Path, settings_type: type[S]) -> S:
    settings = document.validate(settings_type)
    if settings.store.source == "dir" and not settings.store.dir:
        store = settings.store.model_copy(update={"dir": Path("state", settings.SERVICE)})
        settings = settings.model_copy(update={"store": store})
    return _anchored(settings, path.parent)


def _without_password(fault: Fault) -> Fault:
    """Reword a fault whose message could quote a password or token."""
    if fault.cause.startswith("the variable "):
        return fault
    match fault.path:
        case ("store",) if "://" in fault.cause:
            return replace(fault, cause="needs keys under it, as in store: {url: ...}")
        case ("admin", "token") if "8 or more" in fault.cause:
            return replace(fault, cause=fault.cause.partition("; found")[0])
        case ("store", *_, "password") | ("admin", "token") if "repeated" not in fault.cause:
            return replace(fault, cause="must be text; put it in quotes")
        case ("store", *_, "url" | "cluster" | "sentinel" | int()) if "'redis" in fault.cause:
            return replace(fault, cause="a URL does not belong here")
        case (*keys, str(key)) if key.startswith(("url:", "password:", "token:")):
            path = *keys, key.partition(":")[0]
            return replace(fault, path=path, cause="needs a space after its colon")
    return fault


def _read_policy(document: Document, path: Path, settings: Settings) -> Document:
    inline = document.child("policy")
    if not isinstance(inline.data, str):
        return pack_lists(inline, path.parent, settings.may_serve)
    file = _anchored_value(Path(inline.data), path.parent)
    try:
        policy = Document.read(file)
    except DocumentError as error:
        if error.faults[0].line is None:  # The file as a whole is at fault: say who names it.
            raise inline.error((), str(error)) from None
        raise
    if _is_blank(policy):
        raise inline.error((), f"{file} is empty; {_NO_POLICY}")
    return pack_lists(policy, file.parent, settings.may_serve)


def read_policy_file(path: Path, settings: Settings) -> Document:
    """A policy that no configuration names. Raises DocumentError."""
    policy = Document.read(path)
    if _is_blank(policy):
        raise policy.error((), f"this file is empty; {_NO_POLICY}")
    return pack_lists(policy, path.parent, settings.may_serve)


def _is_blank(policy: Document) -> bool:
    """Whether the policy is empty, as after a truncated save. That must not withdraw sections."""
    return policy.data in (None, {"sections": None})


def _anchored(model: M, folder: Path) -> M:
    """Make every Path in the settings start at `folder`, whatever the working directory."""
    return model.model_copy(update={key: _anchored_value(value, folder) for key, value in model})


def _anchored_value(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / (value.expanduser() if value.parts[:1] == ("~",) else value)
    if isinstance(value, BaseModel):
        return _anchored(value, folder)
    if type(value) is tuple:
        return tuple(_anchored_value(each, folder) for each in value)
    return value
