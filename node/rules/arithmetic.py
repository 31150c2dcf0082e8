"""Arithmetic that gives the same bits on a float and on a NumPy array, without importing NumPy."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

# A float, a vector of readings, or an array that holds every sensor.
Value: TypeAlias = Any
Values: TypeAlias = tuple[Value, ...]
# What crosses a link. Noise and quantisation act on the first value; the rest is bookkeeping.
Payload: TypeAlias = tuple[Value, ...]


def select(condition: Value, if_true: Value, if_false: Value) -> Value:
    if condition is True:
        return if_true
    if condition is False:
        return if_false
    import numpy

    return numpy.where(condition, if_true, if_false)


def select_each(condition: Value, if_true: Values, if_false: Values) -> Values:
    if condition is True:
        return if_true
    return tuple(select(condition, *pair) for pair in zip(if_true, if_false, strict=True))


def larger(first: Value, second: Value) -> Value:
    return select(first > second, first, second)


def smaller(first: Value, second: Value) -> Value:
    return select(first < second, first, second)


def square_root(value: Value) -> Value:
    """Returns the square root. IEEE 754 fixes its last bit, unlike a power's or a logarithm's."""
    if isinstance(value, float):
        return math.sqrt(value) if value >= 0.0 else math.nan
    import numpy

    return numpy.sqrt(value)


def anywhere(condition: Value) -> bool:
    return condition is not False and (condition is True or bool(condition.any()))


def distort(value: Value, noise: Value | None, quantum: float, lie: Value | None = None) -> Value:
    """Returns the value as it arrives: replaced by `lie` unless that is NaN, rounded to `quantum`, and with noise."""
    if lie is not None:
        value = select(lie == lie, lie, value)
    if quantum:
        value = (value / quantum + 0.5) // 1.0 * quantum
    return value if noise is None else value + noise
