"""The network functions of a set-up, as its subscribers see them."""

from testbed.peers.amf import Amf
from testbed.peers.home import HomePcf
from testbed.scenario.profile import Profile
from testbed.scenario.terms import Role
from testbed.scenario.venues import OwnPcf, Venue


class Parties:
    # For roamers: the first takes them in, and the second takes them over at a relocation.
    consumers: tuple[Amf, Amf]

    def __init__(self, profile: Profile, venue: Venue) -> None:
        self.profile = profile
        self.role = self.profile.role or Role.PAIR
        self.venue = venue
        self.trace = self.venue.wire.trace
        self.faults = self.venue.wire.faults
        self.vpcf: OwnPcf | None = None
        self.hpcf: OwnPcf | None = None
        self.scripted_home: HomePcf | None = None
        self.home_amf: Amf | None = None
