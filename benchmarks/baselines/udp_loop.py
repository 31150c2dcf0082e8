"""The standard iteration over bare UDP: forked sensors with one socket each, and no barrier, trace or check.

It never sends anything again, so it relies on loopback losing nothing.
"""

import json
import os
import socket
import struct
import sys
from pathlib import Path

FRAME = struct.Struct("IId")  # the sender, the round and the estimate


def sensor(me, estimate, weights, rounds, sockets, progress):
    send, receive = sockets[me].sendto, sockets[me].recv
    addresses, inbox, early = [sockets[j].getsockname() for j in weights], {}, {}
    for current in range(rounds):
        frame = FRAME.pack(me, current, estimate)
        for address in addresses:
            send(frame, address)
        while len(inbox) < len(weights):
            sender, round_number, value = FRAME.unpack(receive(64))
            (inbox if round_number == current else early)[sender] = value
        estimate += sum(weight * (inbox[j] - estimate) for j, weight in weights.items())
        inbox, early = early, {}
        if me == 0:
            progress.write(b"\n")
    return estimate


def main():
    job = json.loads(Path(sys.argv[1]).read_text())
    if "--batch" in sys.argv:  # the scheduling policy that our own processes ask for
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(len(job["readings"]) + 1)]
    for each in sockets:
        each.bind(("127.0.0.1", 0))
    board, children = sockets[-1], []
    with open(job["progress"], "ab", buffering=0) as progress:
        for me, (reading, neighbours) in enumerate(zip(job["readings"], job["neighbours"], strict=True)):
            if (pid := os.fork()) == 0:
                try:
                    estimate = sensor(me, reading, dict(neighbours), job["rounds"], sockets, progress)
                    sockets[me].sendto(FRAME.pack(me, 0, estimate), board.getsockname())
                    sockets[me].recv(64)
                finally:
                    os._exit(0)
            children.append(pid)
    answers = sorted(FRAME.unpack(board.recv(64)) for _ in children)
    print(json.dumps([estimate for _, _, estimate in answers]), flush=True)
    sys.stdin.read()  # stay until the memory has been measured
    for pid, each in zip(children, sockets, strict=False):
        board.sendto(b"stop", each.getsockname())
        os.waitpid(pid, 0)


if __name__ == "__main__":
    main()
