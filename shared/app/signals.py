"""What a running process can be told."""

import asyncio
import signal
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Orders:
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    reload: asyncio.Event = field(default_factory=asyncio.Event)

    @classmethod
    def from_signals(cls) -> "Orders":
        orders, loop = cls(), asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, orders.stop.set)
        loop.add_signal_handler(signal.SIGINT, orders.stop.set)
        loop.add_signal_handler(signal.SIGHUP, orders.reload.set)
        return orders

    async def next_reload(self) -> None:
        """Several that come at once count as one."""
        await self.reload.wait()
        self.reload.clear()
