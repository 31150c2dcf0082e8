"""The standard iteration over bare pyzmq: forked sensors, one two-way connection a link, and a barrier."""

import json
import os
import struct
import sys
from pathlib import Path

import zmq

NUMBER = struct.Struct("d")
ANY_PORT = "tcp://127.0.0.1:0"


def sensor(me, estimate, weights, rounds, coordinator):
    context = zmq.Context()
    control = context.socket(zmq.DEALER)
    control.routing_id = f"s{me}".encode()
    control.connect(coordinator)
    links = {neighbour: context.socket(zmq.DEALER) for neighbour in weights}
    for neighbour, link in links.items():
        if neighbour > me:
            link.bind(ANY_PORT)
    control.send_json({f"{me}-{j}": link.last_endpoint.decode() for j, link in links.items() if j > me})
    endpoints = control.recv_json()
    for neighbour, link in links.items():
        if neighbour < me:
            link.connect(endpoints[f"{neighbour}-{me}"])
    for _ in range(rounds):
        control.recv()
        frame = NUMBER.pack(estimate)
        for link in links.values():
            link.send(frame)
        estimate += sum(weights[j] * (NUMBER.unpack(link.recv())[0] - estimate) for j, link in links.items())
        control.send(NUMBER.pack(estimate))
    control.recv()


def coordinate(board, routes, job):
    endpoints = {}
    for _ in routes:
        endpoints |= json.loads(board.recv_multipart()[1])
    broadcast(board, routes, json.dumps(endpoints).encode())
    with open(job["progress"], "ab", buffering=0) as progress:
        for _ in range(job["rounds"]):
            broadcast(board, routes, b"go")
            reports = {board.recv(): board.recv() for _ in routes}
            progress.write(b"\n")
    return [NUMBER.unpack(reports[route])[0] for route in routes]


def broadcast(board, routes, frame):
    for route in routes:
        board.send(route, zmq.SNDMORE)
        board.send(frame)


def main():
    job = json.loads(Path(sys.argv[1]).read_text())
    if "--batch" in sys.argv:  # the scheduling policy that our own processes ask for
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with zmq.Context() as context, context.socket(zmq.ROUTER) as board:
        board.bind(ANY_PORT)
        coordinator, children = board.last_endpoint.decode(), []
        for me, (reading, neighbours) in enumerate(zip(job["readings"], job["neighbours"], strict=True)):
            if (pid := os.fork()) == 0:
                try:
                    sensor(me, reading, dict(neighbours), job["rounds"], coordinator)
                finally:
                    os._exit(0)
            children.append(pid)
        routes = [f"s{me}".encode() for me in range(len(children))]
        print(json.dumps(coordinate(board, routes, job)), flush=True)
        sys.stdin.read()  # stay until the memory has been measured
        broadcast(board, routes, b"stop")
        for pid in children:
            os.waitpid(pid, 0)


if __name__ == "__main__":
    main()
