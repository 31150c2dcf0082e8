"""Log-normal shadowing: the chance that a message arrives falls with the distance that it has to cross.

A message crosses a distance d with probability Φ(10 · exponent · log₁₀(R/d) / σ), so half of them arrive at the radius
R. Each message is drawn on its own. Collisions and interference are not modelled.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.tables.source import shown

_LEAST_DELIVERY = 0.01


@dataclass(frozen=True)
class Shadowing:
    exponent: float = 3.0
    sigma_db: float = 4.0
    least_delivery: float = _LEAST_DELIVERY  # a pair that delivers less is no link

    def delivery(self, distances: NDArray[np.float64], radius: float) -> NDArray[np.float64]:
        from scipy.special import ndtr

        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            chances = ndtr(10 * self.exponent * np.log10(radius / distances) / self.sigma_db)
        return np.where(distances == 0, 1.0, chances)

    def reach(self, radius: float) -> float:
        """The distance at which delivery has fallen to `least_delivery`."""
        from scipy.special import ndtri

        decades = -float(ndtri(self.least_delivery)) * self.sigma_db / (10 * self.exponent)
        return radius * math.pow(10, min(decades, 100))


def parse_radio(text: str, min_delivery: float | None) -> Shadowing:
    numbers = numbers_after("shadowing", text)
    if numbers is None or len(numbers) > 2:
        raise InputError(
            f"--radio {shown(text)} is not known. Write shadowing[:EXPONENT[:SIGMA_DB]], like shadowing:3:4."
        )
    if any(number <= 0 for number in numbers):
        raise InputError(
            f"--radio {text}: the exponent and the deviation must be above 0, like shadowing:3:4. For a sharp range "
            "with no loss, leave out --radio."
        )
    if min_delivery is not None and not 0 < min_delivery < 1:
        raise InputError(f"--min-delivery must be above 0 and below 1 with --radio, and it is {min_delivery:g}.")
    exponent, sigma_db = *numbers, *(Shadowing.exponent, Shadowing.sigma_db)[len(numbers) :]
    return Shadowing(exponent, sigma_db, min_delivery or _LEAST_DELIVERY)


def numbers_after(model: str, text: str) -> list[float] | None:
    """Returns the numbers of a setting such as `model:3:4`. None unless it names this model and each one is finite."""
    name, *words = text.lower().split(":")
    try:
        numbers = [float(word.strip()) for word in words]
    except ValueError:
        return None
    return numbers if name.strip() == model and all(map(math.isfinite, numbers)) else None
