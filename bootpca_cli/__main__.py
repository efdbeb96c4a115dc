"""Lets `python -m bootpca_cli` run the command line."""

from bootpca_cli.cli import main

main(prog_name="bootpca")
