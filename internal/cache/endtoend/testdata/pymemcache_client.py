"""Usage: pymemcache_client.py ADDRESS"""
import sys

from pymemcache import serde
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError

c = Client(sys.argv[1], serde=serde.pickle_serde, default_noreply=False)

assert c.set("object", {"a": [1, 2]}) and c.get("object") == {"a": [1, 2]}
assert not c.add("object", 1) and not c.replace("absent", 1)

many = {f"key{i}": bytes([i % 256]) * i for i in range(2000)}
c.set_many(many, noreply=True)
assert c.get_many([*many, "absent"]) == many

assert c.set("n", 40) and c.incr("n", 3) == 43 and c.decr("n", 1) == 42
_, version = c.gets("n")
assert c.cas("n", b"b", version) and not c.cas("n", b"x", version)
assert c.append("n", b"c") and c.prepend("n", b"a") and c.get("n") == b"abc"
assert c.touch("n", -1) and c.get("n") is None

try:
    c.set("huge", b"x" * (2 << 20))
    sys.exit("an oversized value was stored")
except MemcacheServerError as error:
    assert "too large" in str(error)

assert c.version().startswith(b"1.6.")
assert c.stats()[b"integrity_failures"] == 0
assert c.stats("settings")[b"item_size_max"] == 1 << 20
assert c.delete("key1") and c.flush_all() and c.get("key2") is None
print("all passed")
