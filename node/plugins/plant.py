"""The class from which users derive a plant: the world that the sensors measure, and that their estimates act on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.random import Generator
    from numpy.typing import ArrayLike, NDArray


class Plant(ABC):
    """Closes the loop round the sensors. Each run makes one instance, beside its checkers. See docs/plant.md.

    An array has a row for each of `sensors`, and one dimension where a reading is a single number.
    """

    sensors: tuple[str, ...]
    """The sensors' ids."""
    round: int
    """The round that has just ended, or 0 in `start`."""
    rng: Generator
    """Seeded by the run's seed."""

    error: float | None = None
    """If you set it, the run is judged by this number against --tol."""
    logged: Mapping[str, ArrayLike] | None = None
    """Numbers or lists of numbers, which become columns of the trace."""
    positions: NDArray[Any] | None = None
    """Where the sensors are. With a radius, these decide the links of the next round."""
    disturbances: Sequence[int] = ()
    """The rounds in which the plant will disturb itself. Set it by the end of `start`."""

    if TYPE_CHECKING:
        start: Callable[..., ArrayLike | None]  # each plant has its own options
    else:

        def start(self, readings):
            """Takes the scenario's readings and any options. Returns those of round 1, or None to keep them."""

    @abstractmethod
    def step(self, estimates: NDArray[Any]) -> ArrayLike:
        """Takes a round's estimates, with NaN for a sensor that is absent. Returns the readings of the next round."""


class PlantFile(str):
    """The file or module that --plant names. In all else it is a source of code like one that --plugin names."""
