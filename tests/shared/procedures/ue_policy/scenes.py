"""One UE and the real PCF that supplies its sections, in each place where that can happen."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from tests.builders import settle

VISITED_OWN, AT_HOME, ROAMING = "vpcf", "hpcf-at-home", "hpcf-roaming"

everywhere = pytest.mark.parametrize("place", [VISITED_OWN, AT_HOME, ROAMING])
facing_the_amf = pytest.mark.parametrize("place", [VISITED_OWN, AT_HOME])
from_home = pytest.mark.parametrize("place", [AT_HOME, ROAMING])

TRANSFER = "N1N2MessageTransfer"
GROUP = "0000000a-001-01-01"
DAY = 86400


class Scene:
    """`pcf` has the policy under test. Where both PCFs run, the other one has none."""

    def __init__(self, place):
        self.place = place
        self.world = World()
        self.trace, self.faults = self.world.trace, self.world.faults
        self.plmn = VISITED if place == VISITED_OWN else HOME  # Of the sections.
        self.serving = HOME if place == AT_HOME else VISITED
        self.amf = self.add_amf("AMF")
        self.ue = Ue()
        self._seen = 0

    def add_amf(self, name):
        return self.world.amf(name, at_home=self.place == AT_HOME)

    async def register(self, **attributes):
        registration = await self.amf.register(self.ue, **attributes)
        await settle()
        return registration

    async def change(self, *sections, **keys):
        """A reload must say so if a list is now empty."""
        in_force = self.pcf.replica.pcf.policy.document.data or {}
        now_empty = {key: [] for key in ("triggers", "n2_pc5", "am_policy") if key in in_force}
        response = await self.pcf.reload(policy(*sections, **now_empty | keys))
        assert response.status == 200, response.body
        await settle()

    def sent(self):
        """The commands since the last call, each as `{upsc: name}`. None is a deletion."""
        commands, self._seen = self.ue.commands[self._seen :], len(self.ue.commands)
        return [named(command) for command in commands]

    def held(self, ue=None):
        sections = (ue or self.ue).sections
        return {upsc: _name(parts) for (plmn, upsc), parts in sections.items() if plmn == self.plmn}

    def transfer_gaps(self):
        """The seconds from each transfer to the next."""
        times = [each.sent_at for each in self.trace.find(TRANSFER)]
        return [times[place + 1] - times[place] for place in range(len(times) - 1)]

    def tai(self, tac):
        return {"plmn": str(self.serving), "tac": tac}

    def area(self, pra_id, *tacs):
        return {"id": pra_id, "tais": [self.tai(tac) for tac in tacs]}


async def stage(place, content, **config):
    """`config` holds configuration keys of the PCF under test."""
    scene = Scene(place)
    if place == VISITED_OWN:
        await scene.world.hpcf()
        scene.pcf = await scene.world.vpcf(content, **config)
    else:
        scene.pcf = await scene.world.hpcf(content, **config)
    if place == ROAMING:
        scene.vpcf = await scene.world.vpcf()
    return scene


def policy(*sections, **keys):
    return {"sections": list(sections), **keys}


def wifi(upsc, name="a", **when):
    """A section that either PCF may supply. Its octets end in its name."""
    criteria = {"priority": 1, "preferred_ssids": f"name-{name}"}
    rule = {"id": upsc, "priority": upsc, "roaming": True, "criteria": criteria}
    return written(upsc, {"andsp": {"wlansp": [rule]}}, **when)


def opaque(upsc, kind, name="a", **when):
    """A `v2xp` or `prosep` section, whose one info is its name."""
    return written(upsc, {kind: [{"type": 1, "hex": f"name-{name}".encode().hex()}]}, **when)


def written(upsc, part, **when):
    return {"upsc": upsc, "parts": [part]} | ({"when": when} if when else {})


def named(command):
    instructions = [each for sublist in command.sublists for each in sublist.instructions]
    return {each.upsc: _name(each.parts) for each in instructions}


def presence_info(pra_id, *tacs, plmn=VISITED):
    plmn_id = {"mcc": plmn.mcc, "mnc": plmn.mnc}
    return {"praId": pra_id, "trackingAreaList": [{"plmnId": plmn_id, "tac": tac} for tac in tacs]}


def provided(body):
    """A PolicyUpdate without its resource URI."""
    return {name: value for name, value in body.items() if name != "resourceUri"}


def _name(parts):
    return parts[0].contents.rpartition(b"name-")[2].decode("latin-1") if parts else None
