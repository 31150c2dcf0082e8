"""The standard iteration with persistent MPI requests: no barrier, no trace, no serialisation."""

from array import array

from mpi4py import MPI
from ranks import WORLD, own_part, time_and_report

reading, weights, rounds = own_part()
own, heard = array("d", [reading]), {neighbour: array("d", [0.0]) for neighbour in weights}
requests = [WORLD.Recv_init(heard[j], j) for j in weights] + [WORLD.Send_init(own, j) for j in weights]


def run_rounds(count):
    for _ in range(count):
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)
        own[0] += sum(weight * (heard[j][0] - own[0]) for j, weight in weights.items())
    return own[0]


time_and_report(run_rounds, rounds)
