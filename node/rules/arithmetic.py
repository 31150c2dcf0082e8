"""Arithmetic that gives the same bits on a float and on a NumPy array, without importing NumPy."""

from __future__ import annotations

from typing import Any, TypeAlias

# A float, a vector of readings, or an array that holds every sensor.
Value: TypeAlias = Any
# What crosses a link. Noise and quantisation act on the first value; the rest is bookkeeping.
Payload: TypeAlias = tuple[Value, ...]


def select(condition: Value, if_true: Value, if_false: Value) -> Value:
    if condition is True:
        return if_true
    if condition is False:
        return if_false
    import numpy

    return numpy.where(condition, if_true, if_false)


def anywhere(condition: Value) -> bool:
    return condition is not False and (condition is True or bool(condition.any()))


def distort(value: Value, noise: Value | None, quantum: float) -> Value:
    """The value as it arrives: rounded to the nearest multiple of `quantum`, then with `noise` added."""
    if quantum:
        value = (value / quantum + 0.5) // 1.0 * quantum
    return value if noise is None else value + noise
