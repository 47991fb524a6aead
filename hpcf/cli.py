"""The `hpcf` command."""

from hpcf.program import HPCF
from shared.ops.command import command

main = command(HPCF, "The home PCF: decides UE policy for its subscribers, roaming or not.")
