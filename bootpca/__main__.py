from bootpca_cli.cli import main

main(prog_name="bootpca")
