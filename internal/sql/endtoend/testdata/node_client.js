// Reads its own writes through unnamed and named statements.
const assert = require("node:assert");
const { Client } = require(process.argv[2]);

async function main() {
  const client = new Client({ connectionString: process.argv[3] });
  await client.connect();
  for (let kind = 0; kind < 20; kind++) {
    await client.query("UPDATE items SET kind = $1 WHERE id = $2", [kind, 1]);
    for (const name of [undefined, undefined, "read", "read", "read"]) {
      const { rows } = await client.query({ name, text: "SELECT kind FROM items WHERE id = $1", values: [1] });
      assert.deepStrictEqual(rows, [{ kind }]);
    }
  }
  await assert.rejects(client.query("SELECT 1 / $1", [0]), { code: "22012" });
  await client.end();
  console.log("ok");
}

main();
