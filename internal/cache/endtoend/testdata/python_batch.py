"""Usage: python_batch.py ADDRESS MODE SCENARIO; batch_test.go says what it does.

MODE starts with pymemcache or pylibmc, and may name binary, noreply and buffered.
"""
import sys

address, mode, scenario = sys.argv[1:]
keys = [f"k{i}" for i in range(100)]

if mode.startswith("pymemcache"):
    from pymemcache.client.base import Client
    from pymemcache.exceptions import MemcacheError

    errors = (MemcacheError, ConnectionError)
    client = Client(address, default_noreply="noreply" in mode)
else:
    import pylibmc

    errors = (pylibmc.Error, ValueError)
    behaviors = {"tcp_nodelay": True, "_noreply": "noreply" in mode, "buffer_requests": "buffered" in mode}
    client = pylibmc.Client([address], binary="binary" in mode, behaviors={k: v for k, v in behaviors.items() if v})


def attempt(call, *arguments):
    try:
        return call(*arguments)
    except errors:
        return None


def report(key, value):
    print(key, value.split()[0].decode() if value else "miss")


if scenario == "get":
    for key, value in (attempt(client.get_multi, keys) or {}).items():
        report(key, value)
elif scenario == "key":
    attempt(client.set, "two words", b"get k99")
else:
    values = {key: f"new-{key}".encode() for key in keys[:10]}
    if scenario == "large":
        values["k1"] = b"x" * (2 << 20)
    if "buffered" in mode:
        # pylibmc raises an error to say that a write is in the buffer.
        for key, value in values.items():
            attempt(client.set, key, value)
    else:
        failed = attempt(client.set_multi, values)
        for key in values if failed is None else failed:
            print(key, "unwritten")

for key in keys:
    try:
        report(key, client.get(key))
    except errors:
        print(key, "error")
