"""The `store` section of a configuration file."""

import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from shared.config.fields import Choice, Int, Model, OneOrMany


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = re.fullmatch(r"(?:([\w.-]+)|\[([\w:.%]+)\]):(\d{1,5})", text, re.ASCII)
        if not match or not 0 < int(match[3]) < 65536:
            raise ValueError("must be host:port or [IPv6]:port, with a port from 1 to 65535")
        return cls(match[1] or match[2], int(match[3]))


def _check_address(text: str) -> str:
    Address.parse(text)
    return text


def _check_url(text: str) -> str:
    """No message quotes the URL, or a part of it: any part may be a misplaced password."""
    if not text.startswith(("redis://", "rediss://", "unix://")):
        raise ValueError("must begin with redis://, rediss:// or unix://")
    hint = " (in a password, write / ? # [ ] as %2F %3F %23 %5B %5D)"
    try:
        url = urlsplit(text)
        port = url.port
    except ValueError:
        raise ValueError("has a bad host or port" + hint) from None
    if url.scheme == "unix":
        located = not url.hostname and len(url.path) > 1
        example = "unix:///run/redis.sock?db=0"
    else:
        located = bool(url.hostname and port != 0 and re.fullmatch(r"/?[0-9]*", url.path))
        example = f"{url.scheme}://:password@127.0.0.1:6379/0"
    if not located or url.fragment or not re.fullmatch(r"(db=[0-9]+)?", url.query):
        raise ValueError(f"must look like {example}{hint}")
    return text


_Addresses = Annotated[
    OneOrMany[Annotated[str, AfterValidator(_check_address)]], Field(min_length=1)
]


class _StoreModel(Model):
    model_config = ConfigDict(hide_input_in_errors=True)


class SentinelSettings(_StoreModel):
    addresses: _Addresses
    master: str = Field(min_length=1)
    password: str | None = Field(default=None, repr=False)  # Of the sentinels, not the master.


class PemFiles(Model):
    certificate: Path | None = None
    key: Path | None = None  # If it is not in the certificate's file.
    ca: Path | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key and not self.certificate:
            raise ValueError("key needs a certificate")
        return self


class StoreTlsSettings(PemFiles, _StoreModel):
    """`ca` is trusted beside the system's authorities."""


class StoreSettings(_StoreModel):
    """Without `url`, `cluster` or `sentinel`, the service starts the embedded server."""

    url: Annotated[str, AfterValidator(_check_url)] | None = Field(default=None, repr=False)
    cluster: _Addresses | None = None
    sentinel: SentinelSettings | None = None
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    password_file: Path | None = None
    min_replicas: Annotated[Int, Field(ge=0, le=100)] = 0  # Of Redis, that must confirm a write.
    tls: StoreTlsSettings | None = None  # With `cluster` or `sentinel`, its presence turns TLS on.
    dir: Path | None = None
    # What the embedded server can lose of what it acknowledged. `always`: nothing. `everysec`: two
    # seconds, even if only the process dies. `no`: nothing if only the process dies, but all that
    # the kernel had not flushed if the machine does.
    fsync: Choice[Literal["always", "everysec", "no"]] = "always"

    @property
    def source(self) -> str:
        """The key that says where the store is."""
        return next((key for key in ("url", "cluster", "sentinel") if getattr(self, key)), "dir")

    def read_password(self) -> str | None:
        """Raises ValueError, whose message never quotes the file."""
        if not (path := self.password_file):
            return self.password
        try:
            password = path.read_text("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        except UnicodeError:
            raise ValueError(f"{path} is not UTF-8 text") from None
        if not password or "\n" in password:
            raise ValueError(f"{path} must hold the password, on one line")
        return password

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if sum(map(bool, (self.url, self.cluster, self.sentinel))) > 1:
            raise ValueError("give only one of url, cluster and sentinel")
        if self.source == "dir" and (self.username or self.password or self.tls):
            raise ValueError("username, password and tls need url, cluster or sentinel")
        if self.source == "dir" and (self.password_file or self.min_replicas):
            raise ValueError("password_file and min_replicas need url, cluster or sentinel")
        if self.password_file and (self.password or urlsplit(self.url or "").password):
            raise ValueError("give the password once: in url, in password or in password_file")
        if self.source != "dir" and self.fsync != "always":
            raise ValueError("fsync is for the embedded server; set appendfsync in your Redis")
        if self.url and self.tls and not self.url.startswith("rediss://"):
            raise ValueError("tls needs a url that begins with rediss://")
        if self.url and self.password and urlsplit(self.url).password:
            raise ValueError("give the password once: in url or in password")
        return self
