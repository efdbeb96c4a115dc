"""The printing of `bootpca info`, the one command whose result goes to the terminal."""

import json
from typing import Any

import click

from bootpca_cli.cli.base import call
from bootpca_cli.cli.parameters import Option
from bootpca_cli.errors import listing
from bootpca_cli.steps.options.info import Info

JSON_FLAG = Option(
    ["--json", "as_json"], "Options", is_flag=True, help="Print everything, as JSON."
)


def _in_brief(value: Any) -> str:
    """Write a value on one line, without its empty entries, and with long lists cut short."""
    if isinstance(value, dict):
        entries = {name: entry for name, entry in value.items() if entry not in (None, [])}
        return ", ".join(f"{name}={_in_brief(entry)}" for name, entry in entries.items())
    if isinstance(value, list):
        return listing([_in_brief(entry) for entry in value], 5) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def print_info(file: str, verify: bool, as_json: bool) -> None:
    """Run the step `info`, and print its facts one a line, or as JSON."""
    facts = call("info", Info, {"file": file, "verify": verify})
    if as_json:
        click.echo(json.dumps(facts, indent=2))
    else:
        lines = [f"{name + ':':17}{_in_brief(value)}" for name, value in facts.items()]
        click.echo("\n".join(lines))
