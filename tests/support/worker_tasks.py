"""What test_parallel.py runs in other processes, which import it by name."""

import os
import time
from collections import Counter


class Noted:
    """A shared object that notes each process in which it is unpickled."""

    def __init__(self, folder, factor):
        self.folder, self.factor, self.home = folder, factor, os.getpid()

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.folder / "arrivals", "a") as file:
            file.write(f"{os.getpid()}\n")

    @staticmethod
    def arrivals(folder):
        path = folder / "arrivals"
        return Counter(path.read_text().split() if path.exists() else [])


def scale(shared, batch):
    return shared.factor * batch


def fail(shared, batch):
    return batch / 0


def wait_for(shared, path):
    deadline = time.monotonic() + 30
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.005)


def die_once(shared, batch):
    number, mark = batch
    if number == 2 and not mark.exists() and os.getpid() != shared.home:
        mark.touch()
        os._exit(1)
    return shared.factor * number
