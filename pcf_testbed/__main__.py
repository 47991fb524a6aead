from pcf_testbed.cli import main

main(prog_name="pcf-testbed")
