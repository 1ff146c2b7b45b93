import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { test, type TestContext } from "node:test";

import { type ClientOptions, createClient } from "cellgauge-client";

import { failureOf } from "./support.js";

type Reply = (stream: ServerHttp2Stream) => void;

const HEAD = { ":status": 200, "content-type": "application/grpc" };
const EMPTY_MESSAGE = Buffer.alloc(5);
const answer: Reply = (stream) => {
  stream.respond(HEAD, { waitForTrailers: true });
  stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).end(EMPTY_MESSAGE);
};
const failWith = (status: number): Reply => {
  return (stream) => stream.respond({ ...HEAD, "grpc-status": status }, { endStream: true });
};
const unavailable = failWith(14);
const internal = failWith(13);
const hangUp: Reply = (stream) => stream.session?.destroy();
const stayQuiet: Reply = () => {};

/** A client of a server that gives these replies in turn. */
async function scripted(context: TestContext, replies: Reply[], options: ClientOptions = {}) {
  const server = createServer().listen(0, "127.0.0.1");
  const timeoutsMs: number[] = [];
  server.on("stream", (stream, headers) => {
    const reply = replies[timeoutsMs.length]!;
    timeoutsMs.push(parseInt(String(headers["grpc-timeout"])));
    stream.on("error", () => {});
    stream.on("end", () => reply(stream)).resume();
  });
  await once(server, "listening");
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  const client = createClient({ address, ...options });
  context.after(() => {
    client.close();
    server.close();
  });
  return { client, server, timeoutsMs };
}

test("a busy server and a lost connection are retried within one deadline", async (context) => {
  const { client, timeoutsMs } = await scripted(context, [unavailable, hangUp, answer]);
  assert.deepEqual((await client.listProfiles({})).profiles, []);
  assert.equal(timeoutsMs.length, 3);
  assert.ok(timeoutsMs[0]! > timeoutsMs[1]! && timeoutsMs[1]! > timeoutsMs[2]!);
});

test("retries come to an end", async (context) => {
  const { client } = await scripted(context, [unavailable, unavailable, answer], { retries: 1 });
  assert.equal((await failureOf(client.listProfiles({}))).code, "UNAVAILABLE");
});

test("another failure is not tried again", async (context) => {
  const { client } = await scripted(context, [internal, answer]);
  assert.equal((await failureOf(client.listProfiles({}))).code, "INTERNAL");
});

test("the deadline ends the wait for a server, or for a token", async (context) => {
  for (const token of ["", () => new Promise<string>(() => {})]) {
    const { client } = await scripted(context, [stayQuiet], { token, timeoutMs: 50 });
    assert.equal((await failureOf(client.listProfiles({}))).code, "DEADLINE_EXCEEDED");
  }
});

test("a signal cancels the call on the server too", async (context) => {
  const { client, server } = await scripted(context, [stayQuiet]);
  const controller = new AbortController();
  const { signal } = controller;
  const failure = failureOf(client.listProfiles({}, { signal }));
  const [stream] = await once(server, "stream");
  controller.abort();
  await new Promise((resolve) => stream.on("close", resolve));
  assert.equal((await failure).code, "CANCELLED");
  assert.equal((await failureOf(client.listProfiles({}, { signal }))).code, "CANCELLED");
});

test("closing cancels open calls and later ones", async (context) => {
  const { client, server } = await scripted(context, [stayQuiet]);
  const failure = failureOf(client.listProfiles({}));
  await once(server, "stream");
  client.close();
  assert.equal((await failure).code, "CANCELLED");
  assert.equal((await failureOf(client.listProfiles({}))).code, "CANCELLED");
});
