"""An option is declared once, as a field of a dataclass. The flag and the keyword both follow.

Nothing here, nor any module of options, imports NumPy, so that `--help` is quick.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from enum import Enum
from functools import cache, cached_property, wraps
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, ParamSpec, Self, TypeVar, Union, get_args, get_origin

from bootpca_cli import limits
from bootpca_cli.errors import UsageError, series
from bootpca_cli.messages import recorded, recording, warn
from bootpca_cli.paths import as_list

Keywords = ParamSpec("Keywords")
Declared = TypeVar("Declared")
Returned = TypeVar("Returned")


class Takes(Enum):
    """What Python may give for an option that names files."""

    PATH = "path"
    COHORT = "path, nibabel or nilearn image, 2D array or data frame"
    IMAGE = "path, or nibabel or nilearn image"
    MAPS = "path, nibabel or nilearn image, or for a matrix an array or data frame"
    MESH = "path, GIFTI image or nilearn mesh"
    TABLE = "path, data frame, dict or array"


# By an option's own name, or else by what stands for its value in `--help`.
_TAKES = {
    "svd": Takes.PATH,
    "mesh": Takes.MESH,
    "IMAGES...": Takes.COHORT,
    "SVD.h5|IMAGES...": Takes.COHORT,
    "IMAGE": Takes.IMAGE,
    "LABELS": Takes.MAPS,
    "MAPS": Takes.MAPS,
    "FILE": Takes.TABLE,
    "PATTERN": Takes.TABLE,
}


@dataclass(frozen=True)
class Flag:
    """Annotates a field that is an option. Its type says what kind of flag it becomes."""

    help: str
    metavar: str | None = None
    names: tuple[str, ...] = ()  # by default the field's own, with hyphens
    section: str = ""  # the heading in `--help`; by default its class's
    written: bool = False  # whether the file that it names is an output
    listed: bool = False  # a list even of one file, as the records have always had it
    whole: bool = False  # a list that is one value, such as a pair, so that repeating replaces it
    bare: str | None = None  # its value if it is given without one
    array: bool = False  # whether it is an array of numbers, which the step checks itself


@dataclass(frozen=True)
class Argument:
    """Annotates a field that the command line takes by position."""

    help: str
    metavar: str = ""
    array: bool = False  # as for a flag


@dataclass(frozen=True)
class Parameter:
    name: str
    annotation: Any
    default: Any  # inspect.Parameter.empty where there is none
    about: Flag | Argument
    section: str

    @cached_property
    def types(self) -> list[Any]:
        """The alternatives that its annotation allows, but for None."""
        if self.about.array:  # what NumPy's aliases are made of differs between versions
            return [object]
        union = get_origin(self.annotation) in (Union, UnionType)
        members = get_args(self.annotation) if union else (self.annotation,)
        return [member for member in members if member is not NoneType]

    @cached_property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.types[0]) if get_origin(self.types[0]) is Literal else ()

    @cached_property
    def item(self) -> Any:
        """The type of a list's items, or None if it is no list."""
        return get_args(self.types[0])[0] if get_origin(self.types[0]) is Sequence else None

    @cached_property
    def several(self) -> bool:
        return any(get_origin(kind) in (Sequence, Iterable) for kind in self.types)

    @cached_property
    def names_files(self) -> bool:
        return any(get_origin(kind) is os.PathLike for kind in self.types)

    @cached_property
    def takes(self) -> Takes | None:
        if not self.names_files:
            return None
        if getattr(self.about, "written", False):
            return Takes.PATH
        return _TAKES.get(self.name) or _TAKES.get(self.about.metavar or "", Takes.PATH)

    def admit(self, value: Any) -> Any:
        """A value from Python. An array of names or numbers is as good as a list."""
        if value is None or self.about.array:
            return value
        listed = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
        if listed and self.several and getattr(value, "ndim", 1) == 1:
            value = value if isinstance(value, list | tuple) else list(value)
        for item in value if self.several and isinstance(value, list | tuple) else [value]:
            given = f"{self.name} was given {type(item).__name__}"
            if self.takes and not isinstance(item, str | os.PathLike):
                several = ", or a list of those" * self.several
                raise UsageError(f"{given}; it takes a {self.takes.value}{several}.")
            if getattr(item, "ndim", 0) or isinstance(item, Mapping):
                columns = " Put the values in `table`." * ("COLUMN" in (self.about.metavar or ""))
                raise UsageError(f"{given}; it takes {_type_name(self)}.{columns}")
        return value

    @property
    def flags(self) -> tuple[str, ...]:
        names = self.about.names if isinstance(self.about, Flag) else ()
        return names or (f"--{'no-' * (self.default is True)}{self.name.replace('_', '-')}",)

    def settle(self, given: Sequence[Any]) -> Any:
        """The value of a flag that was given these times: a list grows, and else the last holds."""
        assert isinstance(self.about, Flag)
        flag, filled = self.flags[-1], [each for each in given if str(each).strip()]
        if len(filled) < len(given):
            warn(f"{flag} was given an empty value. If that is a shell variable, is it set?")
        if not self.several or self.about.whole:
            if len(set(filled)) > 1 and (self.names_files or self.about.metavar == "COLUMN"):
                warn(f"{flag} takes one value and was given {series(filled)}. The last is used.")
            filled = [each for each in given[-1:] if each in filled]
        if not filled:
            return given[-1] if self.default is inspect.Parameter.empty else self.default
        if not self.item:
            return tuple(filled) if len(filled) > 1 or self.about.listed else filled[0]
        items: list[Any] = []
        for text in filled:
            try:
                own = [self.item(part.strip()) for part in text.split(",") if part.strip()]
            except ValueError:
                raise UsageError(f"{flag} is '{text}'; give numbers between commas.") from None
            items += [each for each in own if each not in items]
        return tuple(items) or self.default


def parameters(kind: type) -> Sequence[Parameter]:
    """A class's own, then those of its bases in the order that it lists them."""
    return _parameters(kind)


@cache
def _parameters(kind: type) -> Sequence[Parameter]:
    found: dict[str, Parameter] = {}
    signature = inspect.signature(kind).parameters
    for owner in kind.__mro__:
        for name, annotated in inspect.get_annotations(owner).items():
            if name in signature and name not in found:
                annotation, about = get_args(annotated)
                section = getattr(about, "section", "") or vars(owner).get("SECTION", "Options")
                found[name] = Parameter(name, annotation, signature[name].default, about, section)
    return tuple(found.values())


@dataclass(frozen=True)
class Options:
    """A group of options. Groups combine by inheritance, and each one's own `check` is run."""

    SECTION: ClassVar[str] = "Options"

    def __post_init__(self) -> None:
        for parameter in parameters(type(self)):
            value = parameter.admit(getattr(self, parameter.name))
            object.__setattr__(self, parameter.name, value)
            if parameter.choices:
                limits.check_choices(parameter.flags[-1], [value], parameter.choices)
            elif isinstance(value, str) and parameter.types in ([int], [float]):
                raise UsageError(f"{parameter.name} is '{value}'; it must be a number.")
            elif isinstance(parameter.about, Flag) and (
                isinstance(value, str) or (parameter.several and not parameter.item)
            ):
                object.__setattr__(self, parameter.name, parameter.settle(as_list(value)))
        for owner in reversed(type(self).__mro__):
            if check := vars(owner).get("check"):
                check(self)

    @classmethod
    def of(cls, options: Self) -> Self:
        """This group alone, out of a larger one."""
        return cls(**{field.name: getattr(options, field.name) for field in fields(cls)})


def refuse(condition: object, message: str) -> None:
    if condition:
        raise UsageError(message)


def _type_name(parameter: Parameter) -> str:
    def name(kind: Any) -> str:
        if get_origin(kind) is Sequence:
            return f"list of {name(get_args(kind)[0])}"
        if get_origin(kind) is Literal:
            return " or ".join(map(repr, get_args(kind)))
        return str(getattr(kind, "__name__", kind))

    if parameter.about.array:
        return "array"
    if parameter.takes:
        return parameter.takes.value + ", or a list of those" * parameter.several
    return " or ".join(map(name, parameter.types))


def _signature(kind: type) -> inspect.Signature:
    """With plain types, and the keywords in the order of `--help`."""
    own = inspect.signature(kind).parameters
    declared = [own[each.name].replace(annotation=each.annotation) for each in parameters(kind)]
    return inspect.Signature(sorted(declared, key=lambda each: each.kind))


def _described(kind: type) -> str:
    lines, by_name = ["Parameters", "----------"], {each.name: each for each in parameters(kind)}
    for name, own in _signature(kind).parameters.items():
        parameter, default = by_name[name], f", default {own.default!r}"
        lines.append(f"{name} : {_type_name(parameter)}{default * (own.default is not own.empty)}")
        text = "If False: " * (own.default is True) + parameter.about.help
        lines += textwrap.wrap(text, 88, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


Gate = Callable[[Sequence[Parameter], dict[str, Any]], dict[str, Any]]


def step(
    kind: Callable[Keywords, Declared], gate: Gate = lambda _, given: given
) -> Callable[[Callable[[Declared], Returned]], Callable[Keywords, Returned]]:
    """Turn a function of one dataclass into a function of that dataclass's fields.

    What is given passes the `gate` first.
    """
    assert isinstance(kind, type)
    declared, signature = parameters(kind), inspect.signature(kind)
    plain = {parameter.name: parameter.annotation for parameter in declared}

    def decorate(function: Callable[[Declared], Returned]) -> Callable[Keywords, Returned]:
        @wraps(function)
        def public(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Returned:
            for name in keywords.keys() - plain.keys():
                hint = "".join(f" Did you mean '{near}'?" for near in _nearest(name, kind))
                raise TypeError(f"{function.__name__}() has no option '{name}'.{hint}")
            given = signature.bind(*arguments, **keywords).arguments
            with recording(recorded()):
                return function(kind(**gate(declared, given)))

        returned = function.__annotations__["return"]
        vars(public)["__signature__"] = _signature(kind).replace(return_annotation=returned)
        public.__annotations__ = plain | {"return": returned}
        public.__doc__ = f"{inspect.getdoc(function)}\n\n{_described(kind)}"
        return public

    return decorate


def _nearest(name: str, kind: type) -> list[str]:
    """The keyword that is spelt most like this, or whose flag is."""
    spellings = {
        spelling.lstrip("-").replace("-", "_"): parameter.name
        for parameter in parameters(kind)
        for spelling in (*parameter.flags, parameter.name)
    }
    return [spellings[near] for near in get_close_matches(name, spellings, 1)]
