"""Finding out that a port is taken, before anything else is touched."""

import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from shared.app.configuration import Configuration
from shared.config.store_settings import Address


def check_ports(configuration: Configuration[Any]) -> None:
    """A replica that cannot start must not put its policy in force. Raises DocumentError."""
    with _bound(configuration, listening=True):
        pass


@contextmanager
def hold_ports(configuration: Configuration[Any]) -> Iterator[None]:
    """Reserve the ports for our workers (SO_REUSEPORT), so that another PCF's check fails."""
    with _bound(configuration, listening=False) as sockets:
        for each in sockets:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 0)
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        yield


@contextmanager
def reporting_failure(
    configuration: Configuration[Any], key: str, address: Address
) -> Iterator[None]:
    """Report a failure to listen as an error in that configuration key."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        raise configuration.error(key, why_not(address, error)) from None


def why_not(address: Address, error: OSError | UnicodeError) -> str:
    number = getattr(error, "errno", None) or 0
    is_name = isinstance(error, socket.gaierror | UnicodeError) or number <= 0
    reason = "no such host" if is_name else os.strerror(number).lower()
    return f"cannot listen on {address.host}:{address.port}: {reason}"


@contextmanager
def _bound(configuration: Configuration[Any], listening: bool) -> Iterator[list[socket.socket]]:
    settings = configuration.settings
    addresses = {"sbi.listen": settings.sbi.listen, "admin.listen": settings.admin.listen}
    sockets = []
    with ExitStack() as stack:
        for key, address in addresses.items():
            with reporting_failure(configuration, key, address):
                family, *_, place = socket.getaddrinfo(address.host, address.port)[0]
                each = stack.enter_context(socket.socket(family))
                each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                each.bind(place)
                if listening:
                    each.listen()
            sockets.append(each)
        yield sockets
