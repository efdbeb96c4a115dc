"""Turns a step's declared options into click's parameters."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from bootpca_cli.declaration import Argument, Parameter


class CommaList(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "list"

    def __init__(self, item: Callable[[str], Any] = str) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return tuple(self.item(part.strip()) for part in value.split(",") if part.strip())
        except ValueError:
            self.fail(f"'{value}' is not a list of numbers separated by commas.", param, ctx)


class Option(click.Option):
    def __init__(self, names: Sequence[str], section: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.section = section


def click_parameter(parameter: Parameter) -> click.Parameter:
    about, default = parameter.about, parameter.default
    if isinstance(about, Argument):
        count = -1 if about.repeated else 1
        return click.Argument(
            [parameter.name], nargs=count, metavar=about.metavar, shell_complete=_files
        )
    flags, kind = parameter.flags, parameter.types[0]
    settings: dict[str, Any] = {"help": about.help, "metavar": about.metavar}
    if kind is bool and default is None:
        flags, settings["default"] = (f"{flags[0]}/--no-{flags[0][2:]}",), None
    elif kind is bool:
        settings |= {"is_flag": True, "flag_value": not default, "default": default}
    else:
        settings |= {"type": _click_type(parameter), "multiple": about.repeated}
        if any("PathLike" in str(each) for each in parameter.types):
            settings["shell_complete"] = _files
        if default is inspect.Parameter.empty:
            settings["required"] = True
        elif default not in (None, ()):
            shown = ",".join(map(str, default)) if parameter.item else default
            settings |= {
                "default": shown,
                "show_default": bool(default) or parameter.name == "seed",
            }
    return Option([*flags, parameter.name], parameter.section, **settings)


def _click_type(parameter: Parameter) -> Any:
    if parameter.choices:
        return click.Choice(parameter.choices)
    if parameter.item and not parameter.about.repeated:
        return CommaList(parameter.item)
    return parameter.types[0] if parameter.types in ([int], [float]) else str


def _files(_: click.Context, __: click.Parameter, typed: str) -> list[CompletionItem]:
    """Leaves the completion of a file's name to the shell."""
    return [CompletionItem(typed, type="file")]
