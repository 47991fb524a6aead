"""`pcf-testbed`. A command's module is imported only when it runs, so that start-up is quick."""

from importlib import import_module

import click

from shared.app.start_up import lasting_imports

# For each command: its module in pcf_testbed.commands, and its line in --help.
COMMANDS = {
    "demo": ("demo", "Start both PCFs, and show three roaming deliveries."),
    "trial": ("trial", "Test a V-PCF or an H-PCF against TS 29.525."),
    "summary": ("summary", "Sum up the reports of several trials."),
    "analyze": ("analyze", "Judge the policy traffic in a packet capture."),
    "ui": ("ui", "Serve a live view of both PCFs, for a browser."),
    "amf": ("amf", "Run a simulated AMF and its UEs."),
    "nrf": ("nrf", "Run a small NRF: registration, discovery and tokens."),
    "sepp": ("sepp", "Run a forwarding SEPP, or an SCP."),
    "certs": ("certs", "Make the certificates and keys of a trial."),
    "simulate": ("simulate", "Run both PCFs through random faults, in virtual time."),
    "chaos": ("chaos", "Kill and pause real PCFs under load, and count what is lost."),
    "bench": ("bench", "Measure speed and scale, beside a baseline."),
    "policy": ("policy", "Check, explain and compare policies, with no service running."),
    "decode": ("codec", "Print UE policy as YAML."),
    "encode": ("codec", "Print the hex of UE policy written in YAML."),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        with lasting_imports():
            module = import_module(f"pcf_testbed.commands.{COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group("pcf-testbed", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="roaming-pcf")
def main() -> None:
    """Simulated peers, demos and interop trials for 5G roaming policy."""
