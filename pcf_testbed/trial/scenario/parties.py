"""The network functions of a set-up, as its subscribers see them."""

from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.trial.scenario.venues import OwnPcf, Venue


class SetupNfs:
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
