"""Put the program that prints your readings here. This one prints 1 in the first pod, 2 in the second, and so on."""

import socket
import time

while True:
    print(int(socket.gethostname().rpartition("-")[2]) + 1, flush=True)
    time.sleep(1)
