"""Each command's options. They stand apart from the steps so that `--help` need not load those."""
