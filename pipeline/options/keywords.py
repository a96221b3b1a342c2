"""The job options as Python keywords: in signatures and help, and in the wording of messages."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Concatenate, ParamSpec, TypeVar

from kriging.errors import InputError
from pipeline.options.declared import DECLARED, Options

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|inf)"
# A flag starts a word, and does not go on as a file's name does.
_FLAG = re.compile(
    rf"(?<![^\s(])(?P<no>no )?--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    rf"""(?P<value> (?:'[^']*'|"[^"]*"|{_NUMBER}(?: {_NUMBER})*\b|[a-z]+\b))?"""
)


def with_options(*, but: tuple[str, ...] = ()) -> Callable[[F], F]:
    """Show the options in the signature and the help of a function that takes `**options`."""

    def describe(function: F) -> F:
        signature, defaults = inspect.signature(function), Options()
        *own, _ = signature.parameters.values()
        names = [name for name in DECLARED if name not in {*but, *signature.parameters}]
        keyword = inspect.Parameter.KEYWORD_ONLY
        listed = [inspect.Parameter(n, keyword, default=getattr(defaults, n)) for n in names]
        function.__dict__["__signature__"] = signature.replace(parameters=[*own, *listed])
        indents: dict[str, Any] = {"initial_indent": " " * 4, "subsequent_indent": " " * 8}
        lines = (textwrap.fill(f"{name}: {_help(name)}", 96, **indents) for name in names)
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keyword Args:", *lines])
        return function

    return describe


def typed_like(
    _: Callable[P, Any],
) -> Callable[[Callable[..., R]], Callable[Concatenate[Any, P], R]]:
    """For editors, which read types and run nothing: after one argument come these keywords."""
    return lambda function: function


def spelled_for_python(text: str) -> str:
    """A message with keywords in place of the command's flags.

    >>> spelled_for_python("Give --date-order dmy, --no-log, --bbox 1 2 3 4 or --max-distance.")
    "Give date_order='dmy', log=False, bbox=(1, 2, 3, 4) or `max_distance`."
    """
    return _FLAG.sub(_as_keyword, text)


@contextmanager
def python_spelling() -> Iterator[None]:
    """Reword the refusals that are raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (spelled_for_python(str(error)),)
        raise


def _help(name: str) -> str:
    declared = DECLARED[name]
    choices = " One of " + ", ".join(_choices(name)) + "." if len(_choices(name)) > 1 else ""
    return spelled_for_python(declared.help) + choices + " Or a list." * declared.repeatable


def _choices(name: str) -> list[str]:
    words = str(DECLARED[name].metavar).split("|") if DECLARED[name].metavar else []
    return [word for word in words if word.isalpha() and word.islower()]


def _as_keyword(found: re.Match[str]) -> str:
    name, no, rest = found["name"].replace("-", "_"), found["no"] or "", found["value"] or ""
    value = rest.strip()
    if name.startswith("no_") and name[3:] in DECLARED:
        return f"{no}{name[3:]}=False{rest}"
    if name not in DECLARED:
        return found[0]
    is_switch = DECLARED[name].metavar == "[K]" and not value[:1].isdecimal()
    if DECLARED[name].metavar is None or is_switch:
        return f"{name}={not no}{rest}"
    if value in _choices(name):
        return f"{no}{name}={value!r}"
    if not value or value.isalpha():
        return f"{no}`{name}`{rest}"
    several = value[0] not in "'\"" and " " in value
    return f"{no}{name}=" + (f"({value.replace(' ', ', ')})" if several else value)
