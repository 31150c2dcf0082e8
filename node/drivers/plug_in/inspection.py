"""Reads a rule's class: which optional methods it offers, and which of its lines an error should show.

A rule may use any of our names for its own ends, so its code is read for what it does with them.
"""

from __future__ import annotations

import dis
import inspect
import linecache
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import UpdateRule

READING_CHANGED, NEIGHBOUR_LOST, NEIGHBOUR_BACK = "on_reading_changed", "on_neighbour_lost", "on_neighbour_back"
_ARGUMENTS = {
    "start": "reading",
    "message": "neighbour",
    "update": "inbox",
    READING_CHANGED: "reading",
    NEIGHBOUR_LOST: "neighbour",
    NEIGHBOUR_BACK: "neighbour",
}
_LOADS = ("LOAD_ATTR", "LOAD_METHOD")
_RETURNS = ("RETURN_VALUE", "RETURN_CONST")


def has_target(rule: type[UpdateRule]) -> bool:
    """Raises RuleError for a `target` that is meant for us and cannot be called."""
    member = _member(rule, "target")
    if (code := _code_of(member)) is None:
        return False
    names_readings = "readings" in code.co_varnames[: code.co_argcount]
    is_used = any(_lines(rule, _LOADS, "target"))
    if isinstance(member, classmethod | staticmethod):
        if _misfit(rule.target, {}) is None:
            return names_readings or not is_used
    elif not names_readings:
        return False
    if is_used:
        return False
    raise _at([_definition(code)], "TypeError: write it as `@classmethod` and `def target(cls, readings)`")


def has_hook(rule: type[UpdateRule], name: str) -> bool:
    """One that the rule calls in another way than we would is its own."""
    if (code := _code_of(member := _member(rule, name))) is None:
        return False
    bound = member.__get__(rule, rule)
    if _misfit(bound, {}) is None:
        return True
    if any(_lines(rule, _LOADS, name)):
        return False
    raise _wrong_signature(code, name, bound, {})


def cannot_follow(method: str) -> str:
    return (
        f"{method} cannot follow readings that change: it takes each reading once, at the start. "
        f"Give it a method {READING_CHANGED}(self, reading)"
    )


def probes_for(rule: type[UpdateRule], name: str) -> bool:
    """Whether it makes an attribute of this name for itself on finding none."""
    codes = list(_codes(rule))
    return any(_lines(rule, ("STORE_ATTR",), name)) and any(
        "AttributeError" in code.co_names or (name in code.co_consts and {"hasattr", "getattr"} & set(code.co_names))
        for code in codes
    )


def signature_error(rule: UpdateRule, name: str, options: dict[str, Any]) -> RuleError | None:
    """For a call that has raised TypeError. None if the fault lies inside the method."""
    method = getattr(rule, name, None)
    if not callable(method) or _misfit(method, options) is None:
        return None
    return _wrong_signature(_code_of(_member(type(rule), name)), name, method, options)


def estimate_error(rule: type[UpdateRule], text: str) -> RuleError:
    update = _code_of(_member(rule, "update"))
    stores = list(_lines(rule, ("STORE_ATTR",), "estimate"))
    return _at(stores or [_definition(code) for code in (update,) if code], text)


def result_error(rule: type[UpdateRule], name: str, text: str) -> RuleError:
    """For what a method has returned."""
    if (code := _code_of(_member(rule, name))) is None:
        return estimate_error(rule, text)
    return _at([_definition(code), *_lines_of(code, _RETURNS, None)], text)


def target_owner(rule: type[UpdateRule]) -> str:
    """Rules that inherit one target go by the name of the first to have it."""
    member = _member(rule, "target")
    return next(
        vars(base)["name"] if base is not rule else rule.name
        for base in reversed(rule.__mro__)
        if base is rule or (isinstance(vars(base).get("name"), str) and _member(base, "target") is member)
    )


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def _wrong_signature(
    code: CodeType | None, name: str, method: Callable[..., Any], options: dict[str, Any]
) -> RuleError:
    wanted = ", ".join(["self", _ARGUMENTS[name], *options])
    advice = f"Write `def {name}({wanted})`" + ", and give each further parameter a default" * (name == "start")
    advice += ", or leave out the --rule-option" * bool(options)
    return _at([_definition(code)] if code else [], f"TypeError: {name}(): {_misfit(method, options)}. {advice}")


def _misfit(method: Callable[..., Any], options: dict[str, Any]) -> str | None:
    try:
        with suppress(ValueError):  # it has no signature to read
            inspect.signature(method, follow_wrapped=False).bind(None, **options)
    except TypeError as error:
        return str(error)
    return None


def _own_classes(rule: type) -> list[type]:
    return [base for base in rule.__mro__ if base not in UpdateRule.__mro__]


def _member(rule: type, name: str) -> Any:
    return next((vars(base)[name] for base in _own_classes(rule) if name in vars(base)), None)


def _code_of(member: Any) -> CodeType | None:
    if isinstance(member, classmethod | staticmethod) or inspect.isfunction(member):
        inner = inspect.unwrap(member)  # type: ignore[arg-type]
        code: CodeType | None = getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)
        # One that is written in C, such as staticmethod(max), has no line to show.
        return code or (lambda readings: None).__code__
    return None


def _codes(rule: type) -> Iterator[CodeType]:
    for base in _own_classes(rule):
        for member in vars(base).values():
            if (code := _code_of(member.fget if isinstance(member, property) else member)) is not None:
                yield from nested_codes(code)


_Line = tuple[CodeType, int]


def _lines(rule: type, operations: tuple[str, ...], name: str) -> Iterator[_Line]:
    for code in _codes(rule):
        if name in code.co_names and code.co_name != name:
            yield from _lines_of(code, operations, name)


def _lines_of(code: CodeType, operations: tuple[str, ...], name: str | None) -> Iterator[_Line]:
    for step in dis.get_instructions(code):
        if step.opname in operations and name in (None, step.argval) and step.positions and step.positions.lineno:
            yield code, step.positions.lineno


def _definition(code: CodeType) -> _Line:
    number = code.co_firstlineno
    while linecache.getline(code.co_filename, number).lstrip().startswith("@"):
        number += 1
    return code, number


def _at(lines: Iterable[_Line], text: str) -> RuleError:
    shown = []
    linecache.checkcache()  # the file may have been rewritten
    for code, number in dict.fromkeys(lines):
        if code.co_filename != __file__:
            shown.append(f'  File "{code.co_filename}", line {number}, in {code.co_name}')
            shown += [f"    {source}" for source in [linecache.getline(code.co_filename, number).strip()] if source]
    return RuleError("\n".join([*shown, text]))
