"""An ordinary pylibmc program. Arguments: SOCKET OPERATION KEYS SIZE"""

import sys
from time import perf_counter_ns

import pylibmc

path, operation, keys, size = sys.argv[1:]
cache = pylibmc.Client([path])
items = [(f"bench:{n:010}", str(n).encode().ljust(int(size), b".")) for n in range(int(keys))]
passes = 0


def get():
    for key, value in items:
        if cache.get(key) != value:
            sys.exit(f"wrong reply to get {key}")


def store():
    for key, value in items:
        if not cache.set(key, value):
            sys.exit(f"wrong reply to set {key}")


def delete():
    for key, _ in items:
        if not cache.delete(key):
            sys.exit(f"wrong reply to delete {key}")


def store_zero():
    for key, _ in items:
        if not cache.set(key, 0):
            sys.exit(f"wrong reply to set {key}")


def increment():
    for key, _ in items:
        if cache.incr(key) != passes + 1:
            sys.exit(f"wrong reply to incr {key}")


prepare = store_zero if operation == "increment" else store
timed = {"get": get, "set": store, "delete": delete, "increment": increment}[operation]
for order in sys.stdin:
    calls, elapsed, end = 0, 0, perf_counter_ns() + int(order)
    while calls == 0 or perf_counter_ns() < end:
        if passes == 0 or timed is delete:
            prepare()
        start = perf_counter_ns()
        timed()
        elapsed += perf_counter_ns() - start
        calls += len(items)
        passes += 1
    print(calls, elapsed, flush=True)
