"""An ordinary pylibmc program. Usage: pylibmc_client.py PORT text|binary"""

import os
import sys

import pylibmc


def ask_harness(action):
    print("@" + action, flush=True)
    os.read(0, 1)


def churn(key):
    for i in range(300):
        assert cache.set(key, (key, i)) and cache.get(key) == (key, i)


cache = pylibmc.Client(
    ["127.0.0.1:" + sys.argv[1]],
    binary=sys.argv[2] == "binary",
    behaviors={"cas": True, "tcp_nodelay": True},
)
print(cache.set("k", "b"), cache.add("k", "x"), cache.append("k", "c"), cache.prepend("k", "a"))
value, cas = cache.gets("k")
print(value, cache.cas("k", "new", cas), cache.cas("k", "late", cas), cache.get("k"))
print(cache.set("n", 40), cache.incr("n", 3), cache.decr("n"), cache.touch("n", 100))
print(cache.delete("n"), cache.delete("n"), cache.get("n"))
many = {str(i): i for i in range(2000)}
assert cache.set_multi(many, key_prefix="m:") == []
assert cache.get_multi(list(many) + ["absent"], key_prefix="m:") == many
large = os.urandom(2 << 20)
assert cache.set("large", large) and cache.get("large") == large
ask_harness("count_rings")

# Only with the preload may parent and children use one client at the same time.
together = "LD_PRELOAD" in os.environ
for name in ("one", "two", "three"):
    if os.fork() == 0:
        churn(name)
        os._exit(0)
    if not together:
        assert os.wait()[1] == 0
churn("parent")
for _ in range(3 if together else 0):
    assert os.wait()[1] == 0
print(sorted(cache.get_multi(["one", "two", "three"]).items()))

ask_harness("restart")
try:
    print(cache.get("k"))
except pylibmc.Error as error:
    print(type(error).__name__)
churn("again")
ask_harness("count_rings")
