"""Reads its own writes in psycopg's default mode, where all is in transactions."""

import sys

import psycopg

with psycopg.connect(sys.argv[1]) as conn:
    for kind in range(20):
        conn.execute("UPDATE items SET kind = %s WHERE id = %s", (kind, 1))
        for binary in (False, True) * 4:
            row = conn.execute("SELECT id, kind FROM items WHERE id = %s", (1,), binary=binary).fetchone()
            assert row == (1, kind), row
            conn.commit()
    with conn.pipeline():
        conn.execute("UPDATE items SET kind = -1")
        assert conn.execute("SELECT max(kind) FROM items").fetchone() == (-1,)
print("ok")
