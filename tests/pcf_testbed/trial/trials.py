"""Trials in virtual time."""

from pcf_testbed.env.world import World
from pcf_testbed.trial.console import summary
from pcf_testbed.trial.results import Verdict
from pcf_testbed.trial.run import Trial, cases_of
from pcf_testbed.trial.scenario.files import load, read
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.virtual_time.loop import run
from shared.config import Document
from tests.pcf_testbed.trial.other_pcfs import LIMIT, ORIGIN, T3501

CATALOGUE = load()


def scenarios(text):
    return [scenario for scenario, _ in read(Document.parse(text, "own.yaml"))]


def trial(peer=None, role=None, *only, among=CATALOGUE, openapi=None, **keys):
    """Of a class from other_pcfs, or of our own services."""

    def environment(profile):
        world = World()
        if peer:
            name, net = profile.role.parties[0], world.net
            net.attach(name, ORIGIN, peer(net.transport(name)).routes)
        return world

    more = {name: keys.pop(name, None) for name in ("agreement", "guide", "probe")}
    if peer:
        keys = {"target": ORIGIN, "size_limit": LIMIT, "t3501": T3501} | keys
    role = role and Role(role)
    cases = cases_of([each for each in among if not only or each.id in only], role)
    profile = Profile(role=role, **keys)
    plan = Trial(profile=profile, cases=cases, environment=environment, openapi=openapi, **more)
    return run(plan.run())


def having(result, verdict):
    return {case.id for case in result.cases if case.verdict is Verdict(verdict)}


def told(result):
    return "\n".join(summary(result))
