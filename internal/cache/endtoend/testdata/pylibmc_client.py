"""Usage: pylibmc_client.py ADDRESS text|binary|sasl"""
import sys

import pylibmc

address, mode = sys.argv[1:]


def connect(password):
    login = {"username": "ann", "password": password} if mode == "sasl" else {}
    return pylibmc.Client([address], binary=mode != "text", behaviors={"cas": True, "tcp_nodelay": True}, **login)


c = connect("sesame")
assert c.set("object", {"a": [1, 2]}) and c.get("object") == {"a": [1, 2]}
assert not c.add("object", 1) and c.replace("object", 2) and c.get("object") == 2

many = {f"key{i}": bytes([i % 256]) * (i + 1) for i in range(500)}
assert c.set_multi(many) == []
assert c.get_multi([*many, "absent"]) == many
assert c.set("large", b"x" * 900_000) and c.get("large") == b"x" * 900_000

assert c.set("n", 40) and c.incr("n", 3) == 43 and c.decr("n", 1) == 42
_, version = c.gets("n")
assert c.cas("n", b"b", version) and not c.cas("n", b"x", version)
assert c.append("n", b"c") and c.prepend("n", b"a") and c.get("n") == b"abc"
assert c.touch("n", 100) and not c.touch("absent", 100)
assert int(c.get_stats()[0][1]["curr_items"]) == 503

if mode == "sasl":
    try:
        assert connect("wrong").get("n") is None
    except pylibmc.Error:
        pass

assert c.delete("key1") and c.flush_all() and c.get("key2") is None
print("all passed")
