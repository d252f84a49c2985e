"""Peers in Python take turns as in turns.h. A script's arguments are a case's name, and then the case's own."""
import sys
import time

CASES = {}


def case(prepare):
    """A case prepares its data and returns what is timed. If turns name a variant, it returns what gives that for the name."""
    CASES[prepare.__name__] = prepare
    return prepare


def take_turns(wait=lambda: None, ranks=None):
    """`wait` returns once the work of a repetition is done. Of several `ranks`, the first reads and answers."""
    run = CASES[sys.argv[1]](*[int(word) if word.isdigit() else word for word in sys.argv[2:]])
    answer = "ready"
    while True:
        line = None
        if not ranks or ranks.rank == 0:
            print(answer, flush=True)
            line = sys.stdin.readline()
        if ranks:
            # MPI's own waiting would spin through the other contenders' turns.
            arrived = ranks.Ibarrier()
            while not arrived.Test():
                time.sleep(0.005)
            line = ranks.bcast(line)
        if not line:
            return
        count, *variant = line.strip().split(" ", 1)
        work = run(*variant) if variant else run
        started = time.perf_counter()
        for _ in range(int(count)):
            work()
            wait()
        answer = (time.perf_counter() - started) / int(count)
