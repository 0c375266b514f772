"""Uses asyncpg as applications do, and prints "ok" if every answer is right."""

import asyncio
import sys

import asyncpg


async def main(url: str) -> None:
    conn = await asyncpg.connect(url)
    # asyncpg ends a prepare with a Flush, so the next query fails in the middle of a batch.
    await conn.prepare("SELECT kind FROM items WHERE id = $1")
    try:
        await conn.execute("INSERT INTO items VALUES (1)")
        sys.exit("a duplicate key was accepted")
    except asyncpg.UniqueViolationError:
        pass
    for _ in range(20):
        rows = await conn.fetch("SELECT name FROM items WHERE id = $1", 1)
        if [row["name"] for row in rows] != ["one"]:
            sys.exit(f"got {rows}, want one")
    await conn.close()
    print("ok")


asyncio.run(main(sys.argv[1]))
