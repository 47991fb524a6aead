"""What the fixture `roaming` gives."""

from pcf_testbed.pytest_plugin.host import Host
from pcf_testbed.pytest_plugin.ue import Ue
from pcf_testbed.wire.ladder import ladder


class Roaming:
    """A running set-up. When the test ends, its UEs deregister and their policy is taken back."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def ue(self, supi: str | None = None, *, andsp: bool = True, at_home: bool = False) -> Ue:
        """A UE that holds nothing and is not yet registered, by default with an unused SUPI."""
        __tracebackhide__ = True
        host = self._host
        return Ue(host, host.call(lambda: host.new_subscriber(supi, andsp, not at_home)))

    def ladder(self) -> str:
        """This test's messages as a diagram, for people to read."""
        host = self._host
        return host.call(
            lambda: "\n\n".join(f"{s.supi}\n{ladder(s.trace)}" for s in host.subscribers)
        )
