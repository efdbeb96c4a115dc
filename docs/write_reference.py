"""Writes commands.md from the help: `make reference`."""

from pathlib import Path

import click

from bootpca_cli.cli import SECTIONS, main

PAGE = Path(__file__).with_name("commands.md")


def reference():
    root = click.Context(main, info_name="bootpca", terminal_width=100, **main.context_settings)
    commands = [command for section in SECTIONS.values() for command in section]
    parts = [
        "# Command reference",
        "This page is the output of `--help`, written by `make reference`.",
        " · ".join(f"[{command.name}](#{command.name})" for command in commands),
    ]
    for command in commands:
        text = command.get_help(click.Context(command, root, command.name))
        parts += [f"## {command.name}", f"```text\n{text}\n```"]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
