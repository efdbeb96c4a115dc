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
    """What a Python caller may give for an option that names files."""

    PATH = "path"
    COHORT = "path, nibabel or nilearn image, 2D array or data frame"
    IMAGE = "path, or nibabel or nilearn image"
    MAPS = "path, nibabel or nilearn image, or for a matrix an array or data frame"
    MESH = "path, GIFTI image or nilearn mesh"
    TABLE = "path, data frame, dict or array"


# An option is looked up by its name, or else by what stands for its value in `--help`.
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
    "[PATTERN]": Takes.TABLE,
}


@dataclass(frozen=True)
class Flag:
    """Annotates a field that is an option. The field's type says what kind of flag it becomes."""

    help: str
    metavar: str | None = None
    names: tuple[str, ...] = ()  # by default the field's name, with hyphens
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
    """One declared field, with what follows from its type and its `Flag` or `Argument`."""

    name: str
    annotation: Any
    default: Any  # inspect.Parameter.empty where there is none
    about: Flag | Argument
    section: str  # its heading in `--help`

    @property
    def required(self) -> bool:
        """Whether it has no default."""
        return self.default is inspect.Parameter.empty

    @cached_property
    def types(self) -> list[Any]:
        """The alternatives that its annotation allows, but for None."""
        if self.about.array:  # what NumPy's aliases are made of differs between versions
            return [object]
        is_union = get_origin(self.annotation) in (Union, UnionType)
        members = get_args(self.annotation) if is_union else (self.annotation,)
        return [member for member in members if member is not NoneType]

    @cached_property
    def choices(self) -> tuple[str, ...]:
        """The words that a `Literal` allows, or none for any other type."""
        return get_args(self.types[0]) if get_origin(self.types[0]) is Literal else ()

    @cached_property
    def item(self) -> Any:
        """The type of a list's items, or None if it is no list."""
        return get_args(self.types[0])[0] if get_origin(self.types[0]) is Sequence else None

    @cached_property
    def several(self) -> bool:
        """Whether it can take several values."""
        return any(get_origin(kind) in (Sequence, Iterable) for kind in self.types)

    @cached_property
    def names_files(self) -> bool:
        """Whether its values are paths, or objects in their place."""
        return any(get_origin(kind) is os.PathLike for kind in self.types)

    @cached_property
    def takes(self) -> Takes | None:
        """What a Python caller may give for its files, or None if it names no files."""
        if not self.names_files:
            return None
        if isinstance(self.about, Flag) and self.about.written:
            return Takes.PATH
        return _TAKES.get(self.name) or _TAKES.get(self.about.metavar or "", Takes.PATH)

    @property
    def flags(self) -> tuple[str, ...]:
        """Its spellings on the command line. A switch that is on by default starts with --no-."""
        if isinstance(self.about, Flag) and self.about.names:
            return self.about.names
        prefix = "--no-" if self.default is True else "--"
        return (prefix + self.name.replace("_", "-"),)

    def admit(self, value: Any) -> Any:
        """Check a value from Python, and return it. An array of names or numbers becomes a list."""
        if value is None or self.about.array:
            return value
        is_collection = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
        is_list = isinstance(value, list | tuple)
        if self.several and is_collection and not is_list and getattr(value, "ndim", 1) == 1:
            value = list(value)
        items = value if self.several and isinstance(value, list | tuple) else [value]
        for item in items:
            self._check_type(item)
        return value

    def _check_type(self, item: Any) -> None:
        """Refuse an object where a path belongs, and an array or dict where one value does."""
        complaint = f"{self.name} was given {type(item).__name__}"
        stands_for_bare_flag = item is True and getattr(self.about, "bare", None)
        if self.takes and not (isinstance(item, str | os.PathLike) or stands_for_bare_flag):
            raise UsageError(f"{complaint}; it takes a {_type_name(self)}.")
        if getattr(item, "ndim", 0) or isinstance(item, Mapping):
            message = f"{complaint}; it takes {_type_name(self)}."
            if "COLUMN" in (self.about.metavar or ""):
                message += " Put the values in `table`."
            raise UsageError(message)

    def settle(self, occurrences: Sequence[Any]) -> Any:
        """Return the value of a flag, from what it was given each time that it occurred.

        Repeating a flag adds to a list. For any other flag the last value holds.
        """
        assert isinstance(self.about, Flag)
        flag = self.flags[-1]
        values = [value for value in occurrences if str(value).strip()]
        if len(values) < len(occurrences):
            warn(f"{flag} was given an empty value. If that is a shell variable, is it set?")
        if not self.several or self.about.whole:
            if len(set(values)) > 1 and (self.names_files or self.about.metavar == "COLUMN"):
                warn(f"{flag} takes one value and was given {series(values)}. The last is used.")
            # An empty last value undoes the earlier ones.
            values = [last for last in occurrences[-1:] if last in values]
        if not values:
            return occurrences[-1] if self.required else self.default
        if self.item:
            return self._split_at_commas(values) or self.default
        return tuple(values) if len(values) > 1 or self.about.listed else values[0]

    def _split_at_commas(self, texts: Sequence[str]) -> tuple[Any, ...]:
        """Return the items of these lists, leaving out what an earlier list already had."""
        items: list[Any] = []
        for text in texts:
            try:
                parsed = [self.item(part.strip()) for part in text.split(",") if part.strip()]
            except ValueError:
                flag = self.flags[-1]
                raise UsageError(f"{flag} is '{text}'; give numbers between commas.") from None
            items += [item for item in parsed if item not in items]
        return tuple(items)


def parameters(kind: type) -> Sequence[Parameter]:
    """Return the fields that a class declares, then those of its bases in their order."""
    return _parameters(kind)


@cache
def _parameters(kind: type) -> Sequence[Parameter]:
    by_name: dict[str, Parameter] = {}
    init_parameters = inspect.signature(kind).parameters
    for group in kind.__mro__:
        for name, annotated in inspect.get_annotations(group).items():
            if name in init_parameters and name not in by_name:
                annotation, about = get_args(annotated)
                section = getattr(about, "section", "") or vars(group).get("SECTION", "Options")
                default = init_parameters[name].default
                by_name[name] = Parameter(name, annotation, default, about, section)
    return tuple(by_name.values())


@dataclass(frozen=True)
class Options:
    """A group of options. Groups combine by inheritance, and the `check` of every one is run."""

    SECTION: ClassVar[str] = "Options"

    def __post_init__(self) -> None:
        for parameter in parameters(type(self)):
            value = _checked_value(parameter, getattr(self, parameter.name))
            object.__setattr__(self, parameter.name, value)
        for group in reversed(type(self).__mro__):
            if check := vars(group).get("check"):
                check(self)

    @classmethod
    def of(cls, options: Self) -> Self:
        """Return this group alone, out of a larger one."""
        return cls(**{field.name: getattr(options, field.name) for field in fields(cls)})


def _checked_value(parameter: Parameter, value: Any) -> Any:
    """Check a field's value. Text and lists of files are read as the command line reads them."""
    value = parameter.admit(value)
    if value is None and parameter.default == ():
        return ()
    if value is None and parameter.annotation in (int, float):
        raise UsageError(f"{parameter.name} is None; it must be a number.")
    if parameter.choices:
        limits.check_choices(parameter.flags[-1], [value], parameter.choices)
        return value
    is_text = isinstance(value, str)
    if is_text and parameter.types in ([int], [float]):
        raise UsageError(f"{parameter.name} is '{value}'; it must be a number.")
    takes_several_files = parameter.several and not parameter.item
    if isinstance(parameter.about, Flag) and (is_text or takes_several_files):
        return parameter.settle(as_list(value))
    return value


def refuse(condition: object, message: str) -> None:
    """Raise a usage error with this message if the condition holds."""
    if condition:
        raise UsageError(message)


def _type_name(parameter: Parameter) -> str:
    """Say in words what a parameter takes."""

    def in_words(kind: Any) -> str:
        if get_origin(kind) is Sequence:
            return f"list of {in_words(get_args(kind)[0])}"
        if get_origin(kind) is Literal:
            return " or ".join(map(repr, get_args(kind)))
        return str(getattr(kind, "__name__", kind))

    if parameter.about.array:
        return "array"
    if parameter.takes and parameter.several:
        return f"{parameter.takes.value}, or a list of those"
    if parameter.takes:
        return parameter.takes.value
    return " or ".join(map(in_words, parameter.types))


def _signature(kind: type) -> inspect.Signature:
    """Return a class's signature with plain types, and its keywords in the order of `--help`."""
    init_parameters = inspect.signature(kind).parameters
    plain = [
        init_parameters[parameter.name].replace(annotation=parameter.annotation)
        for parameter in parameters(kind)
    ]
    return inspect.Signature(sorted(plain, key=lambda parameter: parameter.kind))


def _parameters_section(kind: type) -> str:
    """Write the "Parameters" section of a step's docstring, in NumPy's style."""
    by_name = {parameter.name: parameter for parameter in parameters(kind)}
    lines = ["Parameters", "----------"]
    for name in _signature(kind).parameters:
        parameter = by_name[name]
        heading = f"{name} : {_type_name(parameter)}"
        if not parameter.required:
            heading += f", default {parameter.default!r}"
        lines.append(heading)
        text = parameter.about.help
        if parameter.default is True:  # its help describes the flag --no-...
            text = f"If False: {text}"
        lines += textwrap.wrap(text, 88, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


Gate = Callable[[Sequence[Parameter], dict[str, Any]], dict[str, Any]]


def step(
    kind: Callable[Keywords, Declared], gate: Gate = lambda _, values: values
) -> Callable[[Callable[[Declared], Returned]], Callable[Keywords, Returned]]:
    """Turn a function of one dataclass into a function of that dataclass's fields.

    The caller's values pass through `gate`, which may replace them, before the dataclass is made.
    """
    assert isinstance(kind, type)
    declared = parameters(kind)
    signature = inspect.signature(kind)
    annotations = {parameter.name: parameter.annotation for parameter in declared}

    def decorate(function: Callable[[Declared], Returned]) -> Callable[Keywords, Returned]:
        @wraps(function)
        def public(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Returned:
            for name in keywords.keys() - annotations.keys():
                message = f"{function.__name__}() has no option '{name}'."
                if nearest := _nearest_keyword(name, kind):
                    message += f" Did you mean '{nearest}'?"
                raise TypeError(message)
            values = signature.bind(*arguments, **keywords).arguments
            with recording(recorded()):
                return function(kind(**gate(declared, values)))

        return_type = function.__annotations__["return"]
        vars(public)["__signature__"] = _signature(kind).replace(return_annotation=return_type)
        public.__annotations__ = annotations | {"return": return_type}
        public.__doc__ = f"{inspect.getdoc(function)}\n\n{_parameters_section(kind)}"
        return public

    return decorate


def _nearest_keyword(name: str, kind: type) -> str | None:
    """Return the keyword that is spelt most like this name, or whose flag is."""
    keyword_of = {
        spelling.lstrip("-").replace("-", "_"): parameter.name
        for parameter in parameters(kind)
        for spelling in (*parameter.flags, parameter.name)
    }
    matches = get_close_matches(name, keyword_of, 1)
    return keyword_of[matches[0]] if matches else None
