"""Requests for the tests, and dense matrices written from the definitions to check the answers against."""

import itertools

import numpy as np

from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.design import Request, design
from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.notation import parse_fault
from polyconsensus.topology.generators import generate
from polyconsensus.topology.network import Network


def graph(spec, seed=0):
    return generate(spec, np.random.default_rng(seed))


def from_links(links, **fields):
    links = np.array(sorted(sorted(link) for link in links))
    return Network(tuple(map(str, range(links.max() + 1))), links, **fields)


def model_of(network, *faults, **settings):
    network = graph(network) if isinstance(network, str) else network
    return FaultModel(network, faults=tuple(parse_fault(text, network) for text in faults), **settings)


def designed(model, method, **settings):
    return design(Request(model, method, **settings))


def weight_matrix(network, weights):
    matrix = np.eye(network.size)
    for (i, j), weight in zip(network.links, weights, strict=True):
        matrix[[i, j], [j, i]] += weight
        matrix[[i, j], [i, j]] -= weight
    return matrix


def radius_off_mean(matrix):
    return np.abs(np.linalg.eigvals(matrix - 1 / len(matrix))).max()


def polynomial_of(matrix, alpha):
    return sum(share * np.linalg.matrix_power(matrix, power) for power, share in enumerate(alpha))


def every_outcome(network, weights, up_probability):
    """(probability, W) for each of the 2^m states of the links."""
    for up in itertools.product((False, True), repeat=len(weights)):
        yield np.where(up, up_probability, 1 - up_probability).prod(), weight_matrix(network, weights * up)


def readings(network, seed=0):
    return 100 * np.random.default_rng(seed).random((network.size, 1))


def estimates(model, algorithm, start, seed=0):
    return map(start_exchange(model.network, algorithm, start).step, draw_faults(model, seed))


def errors(model, algorithm, rounds, seed=0, start=None):
    """The relative error after each round."""
    start = readings(model.network, seed) if start is None else start
    with np.errstate(all="ignore"):
        history = np.array(list(itertools.islice(estimates(model, algorithm, start, seed), rounds)))
        return np.linalg.norm(history - start.mean(), axis=(1, 2)) / np.linalg.norm(start - start.mean())


def rounds_taken(model, algorithm, seed=0, tol=1e-9, most=3000):
    start = readings(model.network, seed)
    target = tol * np.linalg.norm(start - start.mean())
    for rounds, estimate in enumerate(itertools.islice(estimates(model, algorithm, start, seed), most), 1):
        if rounds >= model.last_change and np.linalg.norm(estimate - start.mean()) <= target:
            return rounds
    return np.inf
