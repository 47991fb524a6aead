"""`python -m testbed`, the earlier name of `python -m pcf_testbed`."""

from pcf_testbed.cli import main

main(prog_name="pcf-testbed")
