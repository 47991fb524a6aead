"""The `hpcf` command."""

from shared.app.start_up import lasting_imports

with lasting_imports():
    from hpcf.program import HPCF
    from shared.app.command import command

main = command(HPCF, "The home PCF: decides UE policy for its subscribers, roaming or not.")
