from hpcf.cli import main

main(prog_name="hpcf")
