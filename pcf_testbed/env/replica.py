"""A real PCF replica on the virtual network, with a store in memory."""

import asyncio
import json
import random
from collections.abc import Callable
from typing import Any

from pcf_testbed.virtual_time.tasks import Background, now
from shared.app.pcf import Pcf, Program
from shared.config import Document
from shared.io.engine.runtime import Io
from shared.io.redis.interface import Store
from shared.sbi.message import Transport
from shared.step.step import Note

Yaml = str | dict[str, Any]  # A file's text, or what it would hold.


def document(content: Yaml, name: str) -> Document:
    return Document.parse(content if isinstance(content, str) else json.dumps(content), name)


class Replica:
    """`policy_file` stands for the file that a reload reads."""

    def __init__(
        self,
        program: Program[Any, Any],
        config: Yaml,
        policy: Yaml,
        store: Store,
        transport: Transport,
        rng: random.Random,
    ) -> None:
        self.policy_file = policy
        self.notes: list[Note] = []
        self._background = Background()
        io = Io(
            store=store,
            transport=transport,
            clock=now,
            random=rng.randbytes,
            report=self.notes.append,
            offload=_at_once,
        )
        settings = document(config, "config.yaml").validate(program.settings_type)
        self.pcf = Pcf(program, settings, lambda: document(self.policy_file, "policy.yaml"), io)

    async def start(self, poll: float) -> None:
        await self.pcf.start()
        self._background.start(self.pcf.run(poll))

    async def crash(self) -> None:
        await asyncio.gather(self._background.stop(), self.pcf.runtime.abort())


async def _at_once(work: Callable[[], Any]) -> Any:
    return work()
