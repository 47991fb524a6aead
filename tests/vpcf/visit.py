"""A real V-PCF in virtual time, between a simulated AMF and a scripted home."""

from base64 import b64decode

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.exchange import Match
from pcf_testbed.wire.json_body import post
from tests.builders import SUPI, settle

TRANSFER, SUBSCRIBE = "N1N2MessageTransfer", "N1N2MessageSubscribe"
RESULT = Match("N24 update", having="uePolDelResult")


class Visit:
    @classmethod
    async def prepare(cls, policy="", *, limit=2000, seed=0, **keys):
        """The UE has not registered yet. `keys` configure the V-PCF."""
        self = cls()
        self.world = World(seed)
        self.trace, self.faults = self.world.trace, self.world.faults
        self.vpcf = await self.world.vpcf(policy, delivery={"size_limit": limit}, **keys)
        self.amf, self.home, self.ue = self.world.amf(), self.world.scripted_home(), Ue()
        return self

    @classmethod
    async def begin(cls, policy="", first=None, **keys):
        """The UE has registered, and home's 201 held the command `first`."""
        self = await cls.prepare(policy, **keys)
        await self.register(first)
        return self

    async def register(self, first=None, **attributes):
        self.home.answer_create(first)
        self.registration = await self.amf.register(self.ue, **attributes)
        await settle()
        return self.registration.created

    @property
    def at_home(self):
        return self.home.created[-1]

    async def push(self, *commands):
        for octets in commands:
            assert (await self.at_home.push(octets)).status == 204
        await settle()

    async def ue_says(self, *messages):
        for octets in messages:
            self.ue.uplink(octets)
            await settle(0.1)

    async def post(self, uri, body, parts=()):
        return await self.amf.send(post(uri, body, parts))

    async def restart(self):
        await self.vpcf.crash()
        await self.vpcf.restart()

    @property
    def transfers(self):
        """The messages that the V-PCF has asked the AMF to send."""
        return [exchange.nas for exchange in self.trace.find(TRANSFER, supi=SUPI)]

    @property
    def ptis(self):
        return [octets[0] for octets in self.transfers]

    @property
    def results(self):
        """The results that home has received."""
        updates = [update for each in self.home.created for update in each.updates]
        return [b64decode(u["uePolDelResult"]) for u in updates if "uePolDelResult" in u]

    @property
    def failures(self):
        return [notice for each in self.home.created for notice in each.failures]

    def statuses(self, name):
        return [exchange.status for exchange in self.trace.find(name)]
