"""`pcf-testbed demo`."""

import click

from pcf_testbed.trial.case import play
from pcf_testbed.trial.console import details, run_to_the_end, styled
from pcf_testbed.trial.results import Verdict
from pcf_testbed.trial.scenario.files import CATALOGUE, load
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire.ladder import ladder

PROFILE = Profile(role=Role.PAIR, t3501=8.0)

_LEGEND = """\
Home is {home}, and the UE roams in {visited}, whose V-PCF sends at most {limit} octets at a time.
---> request, with a plain answer in brackets    ...> answer    ===> NAS message and its PTI
H-PTI is the PTI that home chose, and V-PTI the one that the UE sees."""


@click.command()
def demo() -> None:
    """Start both PCFs, and show five roaming deliveries.

    The PCFs are real processes on free ports of this machine. Each ladder shows the messages that
    were exchanged. The exit status is 1 if an outcome is wrong.
    """
    click.echo("Starting a V-PCF and an H-PCF ...")
    if not run_to_the_end(show(Setup(PROFILE))):
        raise SystemExit(1)


async def show(setup: Setup) -> bool:
    """Return whether every outcome was right."""
    profile, scenarios = setup.profile, load([CATALOGUE / "pair.yaml"])
    right = True
    async with setup:
        limit = profile.limit("V-PCF")
        click.echo(_LEGEND.format(home=profile.home, visited=profile.visited, limit=limit))
        supis = profile.subscribers()
        for number, (scenario, supi) in enumerate(zip(scenarios, supis, strict=False), 1):
            case = await play(scenario, setup, [supi], leave=False)
            click.secho(f"\n{number}. {case.title}\n", bold=True)
            click.echo(ladder(case.trace, brief=True))
            click.echo("\n".join([f"\nOutcome: {styled(case.verdict)}", *details(case)]))
            right &= case.verdict is Verdict.PASS
    return right
