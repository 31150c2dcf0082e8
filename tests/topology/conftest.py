from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.load import NetworkRequest, load_network
from polyconsensus.topology.network import Network


@pytest.fixture
def save(tmp_path: Path) -> Callable[..., Path]:
    def save(content: str | bytes, name: str = "input.txt") -> Path:
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def load(save: Callable[..., Path]) -> Callable[..., Network]:
    def load(content: str | bytes, name: str = "input.txt", **options: object) -> Network:
        return load_network(str(save(content, name)), np.random.default_rng(0), NetworkRequest(**options))

    return load


@pytest.fixture
def refusal(load: Callable[..., Network]) -> Callable[..., str]:
    """The message with which a file is refused, after its name."""

    def refusal(content: str | bytes, name: str = "input.txt", **options: object) -> str:
        with pytest.raises(InputError) as caught:
            load(content, name, **options)
        assert name in str(caught.value)
        return str(caught.value).partition(name)[2]

    return refusal


@pytest.fixture(scope="session")
def links() -> Callable[[Network], str]:
    """A network's links as text, such as "a-b b-c"."""
    return lambda network: " ".join(f"{network.ids[i]}-{network.ids[j]}" for i, j in network.links)
