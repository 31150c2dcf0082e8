"""One seed gives separate random streams, so changing the method or adding a fault disturbs no other draw.

NumPy promises that a seeded PCG64 keeps its bits, but not that a `Generator` keeps turning them into the same numbers.
So the two methods that we draw from, `random` and `standard_normal`, are defined here. NumPy's own are quicker,
and are used for as long as they give the same numbers. Draw from no other method.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from decimal import Context, Decimal
from functools import cache
from typing import Any

import numpy as np

# The constants of a ziggurat with 256 layers of equal area under exp(−x²/2).
_LAYERS = 256
_LAYER_AREA = 0.004928673233974652
_TAIL_START = 3.6541528853610088
_TAIL_SCALE = 0.27366123732975827  # 1 / _TAIL_START, rounded as NumPy has it
_KNOWN_CHECKSUM = 2641053787  # what `checksum_of_draws` gives for the draws behind every recorded run


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    key = tuple(zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose)
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
    return np.random.Generator(bits) if _numpy_draws_as_we_do() else FixedGenerator(bits)


class FixedGenerator(np.random.Generator):
    def random(self, size: Any = None) -> Any:  # type: ignore[override]
        """Returns numbers from 0 to 1, each made from the top 53 bits of a 64-bit word."""
        return (self.bit_generator.random_raw(size) >> 11) * 2.0**-53

    def standard_normal(self, size: Any = None) -> Any:  # type: ignore[override]
        """Draws by Marsaglia and Tsang's ziggurat. Each word holds a layer, a sign and a place along the layer."""
        edges, heights = _ziggurat()
        pieces, missing = [np.empty(0)], 1 if size is None else int(np.prod(size))
        while missing:
            words = self.bit_generator.random_raw(missing)
            layers, places = (words & 255).astype(np.intp), (words >> 9) & (2**52 - 1)
            values = places * 2.0**-52 * edges[layers]
            is_kept, unused = np.ones(missing, bool), 0
            for place in np.flatnonzero(values >= np.append([_TAIL_START, 0.0], edges[1:-1])[layers]).tolist():
                if place < unused:
                    continue
                # A point outside its layer's core is decided by the words that follow it, which then give no value.
                following = self._uniforms_after(words, place, is_kept)
                if layer := layers[place]:
                    height = (heights[layer - 1] - heights[layer]) * next(following) + heights[layer]
                    is_kept[place] = height < math.exp(-0.5 * values[place] * values[place])
                else:
                    values[place] = _from_tail(following) * (-1 if (words[place] >> 17 ^ words[place] >> 8) & 1 else 1)
                unused = place + 1
                while unused < missing and not is_kept[unused]:
                    unused += 1
            pieces.append(np.where(words >> 8 & 1, -values, values)[is_kept])
            missing -= len(pieces[-1])
        drawn = np.concatenate(pieces)
        return float(drawn[0]) if size is None else drawn.reshape(size)

    def _uniforms_after(self, words: Any, place: int, is_kept: Any) -> Iterator[float]:
        for later in range(place + 1, len(words)):
            is_kept[later] = False
            yield (int(words[later]) >> 11) * 2.0**-53
        while True:
            yield self.random()


def checksum_of_draws(generator: type[np.random.Generator]) -> int:
    """Returns a checksum of enough draws to reach every branch of the ziggurat."""
    rng = generator(np.random.PCG64(0))
    draws = [
        rng.random((3, 5)).ravel(),
        rng.standard_normal((10_000, 2)).ravel(),
        np.array([rng.random(), rng.standard_normal()]),
    ]
    return zlib.crc32(np.concatenate(draws).astype("<f8").data)


@cache
def _numpy_draws_as_we_do() -> bool:
    return checksum_of_draws(np.random.Generator) == _KNOWN_CHECKSUM


def _from_tail(uniforms: Iterator[float]) -> float:
    while True:
        beyond, height = -_TAIL_SCALE * math.log1p(-next(uniforms)), -math.log1p(-next(uniforms))
        if 2 * height > beyond * beyond:
            return _TAIL_START + beyond


@cache
def _ziggurat() -> tuple[Any, Any]:
    """Returns each layer's right edge, and the density there. It uses decimals, which round alike on every machine."""
    exact = Context(prec=40)
    edges, heights = np.full(_LAYERS, _TAIL_START), np.ones(_LAYERS)
    for layer in range(_LAYERS - 1, 0, -1):
        heights[layer] = float(Decimal(-0.5 * edges[layer] * edges[layer]).exp(exact))
        if layer == 38:  # the tables behind every recorded run have this one rounded up
            heights[layer] = math.nextafter(heights[layer], 1.0)
        if layer > 1:
            edges[layer - 1] = math.sqrt(-2 * float(Decimal(_LAYER_AREA / edges[layer] + heights[layer]).ln(exact)))
    edges[0] = _LAYER_AREA / heights[-1]
    return edges, heights
