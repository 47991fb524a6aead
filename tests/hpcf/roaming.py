"""A real H-PCF in virtual time, facing a scripted V-PCF."""

from pcf_testbed.env.world import World
from tests.builders import home_policy, settle


class Roaming:
    @classmethod
    async def begin(cls, *upscs, limit=8000, **keys):
        """The H-PCF has these sections, and a subscriber of its own has registered abroad."""
        self = cls()
        self.world = World()
        self.trace, self.faults = self.world.trace, self.world.faults
        self.hpcf = await self.world.hpcf(
            home_policy(*upscs), delivery={"size_limit": limit}, **keys
        )
        self.visited = self.world.scripted_visited()
        self.association = await self.visited.create()
        await settle()
        return self

    @property
    def received(self):
        """The octets of each `uePolicy`."""
        return self.association.received

    @property
    def ptis(self):
        return [octets[0] for octets in self.received]
