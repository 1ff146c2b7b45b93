import assert from "node:assert/strict";
import { test } from "node:test";

import { createClient } from "cellgauge-client";

import { failureOf, given, TWO_SAMPLES } from "./support.js";

const guarded = { address: given("GUARDED_SERVER"), caFile: given("GUARDED_CA_FILE") };
const token = given("GUARDED_TOKEN");

test("TLS and a token open the gateway, and retries ride out its rate limit", async () => {
  const client = createClient({ ...guarded, token: async () => `${token}\n`, retries: 8 });
  const calls = Array.from({ length: 8 }, () => client.estimateState(TWO_SAMPLES));
  assert.ok((await Promise.all(calls)).every(({ soc }) => soc !== undefined));
});

test("a wrong token is refused, and not tried again", async () => {
  let asked = 0;
  const client = createClient({ ...guarded, token: () => `wrong-${++asked}` });
  const error = await failureOf(client.listProfiles());
  assert.deepEqual([error.code, error.reason, asked], ["UNAUTHENTICATED", "UNAUTHENTICATED", 1]);
});

test("a server that cannot be trusted, or spoken to, is unavailable", async () => {
  const { address, caFile } = guarded;
  for (const [options, cause] of [
    [{ address: `https://${address}` }, /certificate/],
    [{ address }, /no answer from http:/],
    [{ address: given("CELLGAUGE_SERVER"), caFile }, /no answer from https:/],
  ] as const) {
    const error = await failureOf(createClient({ ...options, retries: 0 }).listProfiles({}));
    assert.equal(error.code, "UNAVAILABLE");
    assert.match(error.message, cause);
  }
});

test("unsound options are refused before any connection is made", () => {
  for (const address of ["ftp://localhost", "localhost:99999", "localhost/v1", "me@localhost"]) {
    assert.throws(() => createClient({ address }), { field: "address" });
  }
  assert.throws(() => createClient({ address: "fleet.localhost", token }), /unencrypted/);
  assert.throws(() => createClient({ caFile: given("REQUESTS") }), { field: "caFile" });
  assert.throws(() => createClient({ retries: -1 }), { field: "retries" });
});
