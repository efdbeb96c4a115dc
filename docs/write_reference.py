"""Writes commands.md from the help, with each shared option once: `make reference`."""

from collections import defaultdict
from pathlib import Path

import click

from bootpca_cli.cli import SECTIONS, main

PAGE = Path(__file__).with_name("commands.md")
WIDTH = 100
COMMANDS = {command.name: command for section in SECTIONS.values() for command in section}


def _context(name):
    root = click.Context(main, info_name="bootpca", terminal_width=WIDTH, **main.context_settings)
    return click.Context(COMMANDS[name], root, name)


def _options():
    """The options' lines of help, by section and by the commands that take them."""
    takers = defaultdict(list)
    for name, command in COMMANDS.items():
        for parameter in command.params:
            line = parameter.get_help_record(_context(name))
            if line and isinstance(parameter, click.Option):
                takers[parameter.section, line].append(name)
    sections = defaultdict(lambda: defaultdict(list))
    for (section, line), names in takers.items():
        sections[section][tuple(names)].append(line)
    return sections


def _block(formatter):
    return f"```text\n{formatter.getvalue().strip()}\n```"


def _own(name, sections):
    formatter, context = click.HelpFormatter(width=WIDTH), _context(name)
    COMMANDS[name].format_usage(context, formatter)
    COMMANDS[name].format_help_text(context, formatter)
    if lines := [line for groups in sections.values() for line in groups.get((name,), ())]:
        with formatter.section("Its own options"):
            formatter.write_dl(lines)
    return _block(formatter)


def _shared(groups):
    formatter = click.HelpFormatter(width=WIDTH)
    for names, lines in groups.items():
        others = [name for name in COMMANDS if name not in names]
        who = ", ".join(names) if len(names) <= len(others) + 2 else "all but " + ", ".join(others)
        with formatter.section(f"For {who}"):
            formatter.write_dl(lines)
    return _block(formatter)


def reference():
    sections = _options()
    parts = [
        "# Command reference",
        "Each command is shown with its own options, and the [shared options](#shared-options) "
        "follow. `bootpca COMMAND --help` prints a command's usual options, and `--help-all` all "
        "that it takes. `make reference` writes this page from that help.",
        ", ".join(f"[{name}](#{name})" for name in COMMANDS),
        "## Commands",
    ]
    for name in COMMANDS:
        parts += [f"### {name}", _own(name, sections)]
    parts.append("## Shared options")
    for title, groups in sections.items():
        if shared := {names: lines for names, lines in groups.items() if len(names) > 1}:
            parts += [f"### {'General' if title == 'Options' else title}", _shared(shared)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
