"""Reads a rule's class: which optional methods it offers, and which of its lines an error should show.

A rule may be older than one of our names, such as `target`, and use that name for its own purposes. So its bytecode is
read to see what it does with the name. Its source may not exist, as for a class that was typed at a prompt.
"""

from __future__ import annotations

import dis
import inspect
import linecache
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from types import CodeType
from typing import Any, NamedTuple

from polyconsensus.node.errors import RuleError
from polyconsensus.node.plugins import Plugin, UpdateRule, python_class
from polyconsensus.node.plugins.modules import nested_codes

READING_CHANGED, NEIGHBOUR_LOST, NEIGHBOUR_BACK = "on_reading_changed", "on_neighbour_lost", "on_neighbour_back"
_ARGUMENTS = {
    "start": "reading",
    "message": "neighbour",
    "update": "inbox",
    READING_CHANGED: "reading",
    NEIGHBOUR_LOST: "neighbour",
    NEIGHBOUR_BACK: "neighbour",
    "bits": "message",
}
_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")
_STORES = ("STORE_ATTR",)
_RETURNS = ("RETURN_VALUE", "RETURN_CONST")
_HOW_TO_WRITE_TARGET = "write it as `@classmethod` and `def target(cls, readings)`"

_Line = tuple[CodeType, int]


class Target(NamedTuple):
    """What a rule's `target` is taken for."""

    is_answer: bool = False  # the run is judged against it
    remark: str = ""  # tells the user that it is left out, and why
    is_doubtful: bool = False  # it is left out, but its author may have meant it as the answer


def target_of(plugin: Plugin, any_mention_is_own: bool = False) -> Target:
    """Decides whether a rule's `target` names the right answer, or serves the rule's own purposes.

    Raises RuleError for one that can only be meant as the answer, and cannot be called as such. Runs of formats 2 and
    3 took a mention of any object's `.target` for a use of the rule's own, which `any_mention_is_own` repeats.
    """
    if (rule := python_class(plugin)) is None or (member := _member(rule, "target")) is None:
        return Target()

    def left_out(reason: str, is_doubtful: bool) -> Target:
        remark = f"The `target` of {rule.__name__} is left out, and the right answer is taken to be the mean: {reason}."
        return Target(False, f"{remark} To name another answer, {_HOW_TO_WRITE_TARGET}.", is_doubtful)

    code = _code_of(member)
    names_readings = code is not None and "readings" in code.co_varnames[: code.co_argcount]
    is_on_class = isinstance(member, classmethod | staticmethod)
    is_mentioned = any(_lines(rule, _LOADS, "target"))
    # An attribute that the rule sets on its instance hides the method from the rule's own code.
    is_used = _does_to_itself(rule, _LOADS, "target") and not _does_to_itself(rule, _STORES, "target")
    if is_on_class and misfit(rule.target, {}) is None:
        if names_readings or not (is_mentioned if any_mention_is_own else is_used):
            return Target(is_answer=True)
        return left_out("the rule calls it itself, and its parameter is not named `readings`", True)
    if is_used:
        return left_out("the rule uses it itself", names_readings)
    if code is not None and (is_on_class or names_readings) and not is_mentioned:
        raise _at([_definition(code)], f"TypeError: {_HOW_TO_WRITE_TARGET}")
    return left_out("it is not a class method that takes the readings", is_on_class or callable(member))


def has_hook(plugin: Plugin, name: str) -> bool:
    """Returns whether the plug-in offers this optional method. A program is told everything, so it offers them all.

    A method of that name with other parameters is the rule's own if the rule mentions it, and is otherwise an error.
    """
    if (rule := python_class(plugin)) is None:
        return True
    if (code := _code_of(member := _member(rule, name))) is None:
        return False
    bound = member.__get__(rule, rule)
    if misfit(bound, {}) is None:
        return True
    if any(_lines(rule, _LOADS, name)):
        return False
    raise _wrong_signature(code, name, bound, {})


@cache
def bits_hook(rule: type[UpdateRule]) -> Any:
    """Returns the rule's method `bits`, or None if it has none that gives a message's size.

    One that the rule calls itself is its own, such as a quantiser, unless its parameter is named `message`. It is taken
    from the class, so that an option which the rule keeps as `self.bits` does not hide it.
    """
    if (code := _code_of(member := _member(rule, "bits"))) is None or not has_hook(rule, "bits"):
        return None
    is_own = _does_to_itself(rule, _LOADS, "bits") and not _does_to_itself(rule, _STORES, "bits")
    return None if is_own and "message" not in code.co_varnames[: code.co_argcount] else member


def cannot_follow(method: str) -> str:
    return (
        f"{method} cannot follow readings that change: it takes each reading once, at the start. "
        f"Give it a method {READING_CHANGED}(self, reading)"
    )


def probes_for(rule: type[UpdateRule], name: str) -> bool:
    """Returns whether the rule looks for an attribute of this name, and makes its own if it finds none."""
    return _does_to_itself(rule, _STORES, name) and any(
        "AttributeError" in code.co_names or (name in code.co_consts and {"hasattr", "getattr"} & set(code.co_names))
        for _, method in _methods(rule)
        for code in nested_codes(method)
    )


def signature_error(rule: UpdateRule, name: str, options: dict[str, Any]) -> RuleError | None:
    """Explains a TypeError from calling this method, or returns None if the fault lies inside the method."""
    method = getattr(rule, name, None)
    if not callable(method) or misfit(method, options) is None:
        return None
    return _wrong_signature(_code_of(_member(type(rule), name)), name, method, options)


def estimate_error(rule: type, text: str) -> RuleError:
    """Returns an error that shows the lines that set the estimate, or else the first line of `update`."""
    update = _code_of(_member(rule, "update"))
    stores = list(_lines(rule, _STORES, "estimate"))
    return _at(stores or [_definition(code) for code in (update,) if code], text)


def result_error(rule: type, name: str, text: str) -> RuleError:
    """Returns an error about a method's result, which shows the method's first line and its returns."""
    if (code := _code_of(_member(rule, name))) is None:
        return estimate_error(rule, text)
    return _at([_definition(code), *_lines_of(code, _RETURNS, None)], text)


def value_error(kind: type, method: str, attribute: str, text: str) -> RuleError:
    """Returns an error that shows the lines which set this attribute, or with none, the method's returns."""
    stores = list(_lines(kind, _STORES, attribute))
    return _at(stores, text) if stores else result_error(kind, method, text)


def assigns(kind: type, attribute: str) -> bool:
    return _does_to_itself(kind, _STORES, attribute)


def target_owner(rule: type[UpdateRule]) -> str:
    """Returns the name of the first rule to have this target, so that rules that inherit it share that name."""
    member = _member(rule, "target")
    return next(
        vars(base)["name"] if base is not rule else rule.name
        for base in reversed(rule.__mro__)
        if base is rule or (isinstance(vars(base).get("name"), str) and _member(base, "target") is member)
    )


def _wrong_signature(
    code: CodeType | None, name: str, method: Callable[..., Any], options: dict[str, Any]
) -> RuleError:
    wanted = ", ".join(["self", _ARGUMENTS[name], *options])
    advice = f"Write `def {name}({wanted})`"
    if name == "start":
        advice += ", and give each further parameter a default"
    if options:
        advice += ", or leave out the --rule-option"
    return _at([_definition(code)] if code else [], f"TypeError: {name}(): {misfit(method, options)}. {advice}")


def misfit(method: Callable[..., Any], options: dict[str, Any]) -> str | None:
    """Says why the method cannot be called with one argument and these keywords, or returns None if it can."""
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


def _methods(rule: type, other_than: str = "") -> Iterator[tuple[Any, CodeType]]:
    """Yields each method and property of the rule's own classes, with its code."""
    for base in _own_classes(rule):
        for name, member in vars(base).items():
            code = _code_of(member.fget if isinstance(member, property) else member)
            if code is not None and name != other_than:
                yield member, code


def _does_to_itself(rule: type, operations: tuple[str, ...], name: str) -> bool:
    """Returns whether a method applies one of these operations to this attribute of its own instance or class."""
    for member, method in _methods(rule, other_than=name):
        own_names = {base.__name__ for base in _own_classes(rule)}
        if not isinstance(member, staticmethod):
            own_names.update(method.co_varnames[:1])
        for code in nested_codes(method):
            steps = _steps_on(code, own_names) if name in code.co_names else ()
            if any(step.opname in operations and step.argval == name for step in steps):
                return True
    return False


def _steps_on(code: CodeType, own_names: set[str]) -> Iterator[dis.Instruction]:
    """Yields the instructions that act on the rule: on one of these names, a copy of one, its type or `super()`."""
    has_rule, function = False, ""  # whether the last value is the rule, and the global that is about to be called
    for step in dis.get_instructions(code):
        operation = step.opname
        if operation in ("EXTENDED_ARG", "PRECALL", "COPY"):  # these leave the last value as it is
            continue
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)  # Python 3.13 joins two steps
        if has_rule:
            yield step
            if operation.startswith(("STORE_FAST", "STORE_DEREF")):
                own_names.add(names[0])
        if operation == "LOAD_GLOBAL":
            function = step.argval
        if operation == "CALL":
            has_rule = function == "super" or (function == "type" and has_rule)
            function = ""
        elif "LOAD_FAST" in operation or operation in ("LOAD_DEREF", "LOAD_GLOBAL"):
            has_rule = names[-1] in own_names
        else:
            has_rule = has_rule and step.argval == "__class__"


def _lines(rule: type, operations: tuple[str, ...], name: str) -> Iterator[_Line]:
    """Yields the rule's lines that apply one of these operations to an attribute of this name, of whatever object."""
    for _, method in _methods(rule, other_than=name):
        for code in nested_codes(method):
            if name in code.co_names:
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
    """Returns an error that shows these lines as a traceback would, and then the text."""
    shown = []
    linecache.checkcache()  # the file may have been rewritten
    for code, number in dict.fromkeys(lines):
        if code.co_filename != __file__:
            shown.append(f'  File "{code.co_filename}", line {number}, in {code.co_name}')
            shown += [f"    {source}" for source in [linecache.getline(code.co_filename, number).strip()] if source]
    return RuleError("\n".join([*shown, text]))
