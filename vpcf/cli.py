"""The `vpcf` command."""

from shared.app.start_up import lasting_imports

with lasting_imports():
    from shared.app.command import command
    from vpcf.program import VPCF

main = command(VPCF, "The visited PCF: relays UE policy between the AMF and a roamer's home.")
