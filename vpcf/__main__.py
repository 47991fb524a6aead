from vpcf.cli import main

main(prog_name="vpcf")
