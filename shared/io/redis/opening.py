"""From settings to a working store, or to one clear line about why not."""

import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from redis.exceptions import ClusterCrossSlotError

from shared.config.store_settings import StoreSettings, StoreTlsSettings
from shared.io.redis.embedded import EmbeddedServerError, embedded_server
from shared.io.redis.interface import StoreUnavailableError
from shared.io.redis.link import LoadingError, PasswordRefusedError
from shared.io.redis.redis_store import RedisStore
from shared.io.redis.topology import SentinelPasswordRefusedError, topology_for


class StoreSetupError(Exception):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key = key
        self.message = message

    def __str__(self) -> str:
        return f"{self.key}: {self.message}"


@asynccontextmanager
async def provide_server(settings: StoreSettings, namespace: str) -> AsyncIterator[StoreSettings]:
    """Give settings that name a server, for any process of this user. Embed one if need be."""
    if settings.source != "dir":
        yield settings
        return
    directory = settings.dir or Path("state", namespace)
    async with AsyncExitStack() as stack:
        try:
            url = await stack.enter_async_context(embedded_server(directory, settings.fsync))
        except EmbeddedServerError as error:
            raise StoreSetupError("store.dir", str(error)) from error
        yield StoreSettings(url=url)


@asynccontextmanager
async def open_store(settings: StoreSettings, namespace: str) -> AsyncIterator[RedisStore]:
    """A server that is loading, full or read-only is no error here: the store is just not ready."""
    check_files(settings)
    async with provide_server(settings, namespace) as provided, AsyncExitStack() as stack:
        topology = topology_for(provided)
        stack.push_async_callback(topology.close)
        store = RedisStore(topology, namespace)
        stack.push_async_callback(store.close)
        try:
            await topology.start()
            with suppress(LoadingError):
                await topology.call(0, ("PING",))  # Only a short command is told to authenticate.
                await store.count_scheduled()  # It runs a script on every server.
        except StoreUnavailableError as error:
            raise _explained(error, settings) from error
        topology.is_open = True
        yield store


def _explained(error: StoreUnavailableError, settings: StoreSettings) -> StoreSetupError:
    key, message = settings.source, f"cannot use Redis: {error}"
    if isinstance(error, SentinelPasswordRefusedError):
        key = "sentinel.password"
    elif isinstance(error, PasswordRefusedError) and settings.password_file:
        key = "password_file"
    elif isinstance(error, PasswordRefusedError) and (settings.password or not settings.url):
        key = "password"
    elif isinstance(error.__cause__, ClusterCrossSlotError):
        message = "this server is a node of a Redis Cluster: list it under store.cluster"
    return StoreSetupError(f"store.{key}", " ".join(message.split()))


def check_files(settings: StoreSettings) -> None:
    """Raises StoreSetupError."""
    try:
        settings.read_password()
    except ValueError as error:
        raise StoreSetupError("store.password_file", str(error)) from error
    if settings.tls:
        check_tls_files(settings.tls)


def check_tls_files(tls: StoreTlsSettings) -> None:
    """Raises StoreSetupError."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for key, path in tls:
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            message = f"cannot read {path}: {error.strerror}"
            raise StoreSetupError(f"store.tls.{key}", message) from error
    try:
        if tls.ca:
            context.load_verify_locations(tls.ca)
    except ssl.SSLError as error:
        raise StoreSetupError("store.tls.ca", f"{tls.ca} holds no PEM certificate") from error
    try:
        if tls.certificate:
            context.load_cert_chain(tls.certificate, tls.key, password="")
    except ssl.SSLError as error:
        message = "needs a PEM certificate and its own unencrypted key"
        raise StoreSetupError("store.tls.certificate", message) from error
