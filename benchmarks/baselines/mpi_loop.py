"""The standard iteration with persistent MPI requests: no barrier, no trace, no serialisation."""

from array import array

from mpi4py import MPI
from ranks import READING, WEIGHTS, WORLD, run_and_report

own, heard = array("d", [READING]), {neighbour: array("d", [0.0]) for neighbour in WEIGHTS}
requests = [WORLD.Recv_init(heard[j], j) for j in WEIGHTS] + [WORLD.Send_init(own, j) for j in WEIGHTS]


def run_round():
    MPI.Prequest.Startall(requests)
    MPI.Request.Waitall(requests)
    own[0] += sum(weight * (heard[j][0] - own[0]) for j, weight in WEIGHTS.items())
    return own[0]


run_and_report(run_round)
