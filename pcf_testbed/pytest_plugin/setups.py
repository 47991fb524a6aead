"""What the fixtures `roaming` and `async_roaming` give a test."""

from os import PathLike
from pathlib import Path

from pcf_testbed.pytest_plugin.host import Host
from pcf_testbed.pytest_plugin.ue import AsyncUe, Ue
from pcf_testbed.wire.ladder import ladder


class _RoamingBase:
    def __init__(self, host: Host) -> None:
        self._host = host

    def ladder(self) -> str:
        """This test's messages as a diagram, for people to read."""
        host = self._host
        return host.call(
            lambda: "\n\n".join(f"{s.supi}\n{ladder(s.trace)}" for s in host.subscribers)
        )


class Roaming(_RoamingBase):
    """A running set-up. When the test ends, its UEs deregister and their policy is taken back."""

    def ue(self, supi: str | None = None, *, andsp: bool = True, at_home: bool = False) -> Ue:
        """A UE that holds nothing and is not yet registered, by default with an unused SUPI."""
        __tracebackhide__ = True
        host = self._host
        return Ue(host, host.call(lambda: host.new_subscriber(supi, andsp, not at_home)))

    def load_policy(self, file: str | PathLike[str], *, visited: bool = False) -> None:
        """Put a policy file, or the policy of a configuration, in force until the test ends."""
        __tracebackhide__ = True
        self._host.call(lambda: self._host.load_policy(Path(file), visited))


class AsyncRoaming(_RoamingBase):
    """`Roaming` for an async test."""

    def ue(self, supi: str | None = None, *, andsp: bool = True, at_home: bool = False) -> AsyncUe:
        """A UE that holds nothing and is not yet registered, by default with an unused SUPI."""
        __tracebackhide__ = True
        host = self._host
        return AsyncUe(host, host.call(lambda: host.new_subscriber(supi, andsp, not at_home)))

    async def load_policy(self, file: str | PathLike[str], *, visited: bool = False) -> None:
        """Put a policy file, or the policy of a configuration, in force until the test ends."""
        __tracebackhide__ = True
        await self._host.run(lambda: self._host.load_policy(Path(file), visited))
