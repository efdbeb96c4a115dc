"""Turns a step's declared options into click's parameters."""

from collections.abc import Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from bootpca_cli.declaration import Argument, Flag, Parameter


class Option(click.Option):
    """A click option that knows its heading in `--help`."""

    def __init__(self, names: Sequence[str], section: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.section = section


def click_parameter(parameter: Parameter) -> click.Parameter:
    """Return the argument, switch or flag with a value that a declared field becomes."""
    about = parameter.about
    if isinstance(about, Argument):
        count = -1 if parameter.several else 1
        return click.Argument(
            [parameter.name], nargs=count, metavar=about.metavar, shell_complete=_complete_file
        )
    flags = parameter.flags
    default = parameter.default
    settings: dict[str, Any] = {"help": about.help, "metavar": about.metavar}
    if parameter.types[0] is not bool:
        settings |= _value_settings(parameter, about)
    elif default is None:  # a switch that can be on, off or left to the step
        flags = (f"{flags[0]}/--no-{flags[0][2:]}",)
        settings["default"] = None
    else:
        settings |= {"is_flag": True, "flag_value": not default, "default": default}
    return Option([*flags, parameter.name], parameter.section, **settings)


def _value_settings(parameter: Parameter, flag: Flag) -> dict[str, Any]:
    """Return click's settings for a flag that takes a value."""
    settings: dict[str, Any] = {"multiple": True}  # `Parameter.settle` says what repeating means
    if parameter.choices:
        settings["type"] = click.Choice(parameter.choices)
    elif parameter.types in ([int], [float]):
        settings["type"] = parameter.types[0]
    else:
        settings["type"] = str
    if flag.bare:
        settings |= {"is_flag": False, "flag_value": flag.bare}
    if parameter.names_files:
        settings["shell_complete"] = _complete_file
    default = parameter.default
    if parameter.required:
        settings["required"] = True
    elif default not in (None, ()):
        as_typed = ",".join(map(str, default)) if parameter.item else default
        settings["default"] = [as_typed]
        settings["show_default"] = bool(default) or parameter.name == "seed"
    return settings


def _complete_file(_: click.Context, __: click.Parameter, typed: str) -> list[CompletionItem]:
    """Leave the completion of a file's name to the shell."""
    return [CompletionItem(typed, type="file")]
