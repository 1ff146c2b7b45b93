import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { type DescService, fromJson, type JsonValue } from "@bufbuild/protobuf";
import * as cellgauge from "cellgauge-client";
import { CellgaugeError, createClient, Method, outcomeOf, WarningCode } from "cellgauge-client";

import { failureOf, given, TWO_SAMPLES } from "./support.js";

const client = createClient({ address: given("CELLGAUGE_SERVER") });
const { battery, telemetry } = TWO_SAMPLES;

test("every RPC of the contract is answered", async () => {
  const requests: Record<string, JsonValue> = JSON.parse(readFileSync(given("REQUESTS"), "utf8"));
  const methods = Object.values<unknown>(cellgauge)
    .filter((item): item is DescService => (item as DescService).kind === "service")
    .flatMap((service) => service.methods);
  assert.deepEqual(methods.map(({ input }) => input.name).sort(), Object.keys(requests).sort());
  for (const { localName, input, output } of methods) {
    const request = fromJson(input, requests[input.name]!);
    const response = await Reflect.get(client, localName)(request);
    assert.equal(response.$typeName, output.typeName);
  }
});

test("an estimate has its interval, and what is unknown is undefined", async () => {
  const state = await client.estimateState(TWO_SAMPLES);
  assert.ok(state.soc && state.soc.lower < state.soc.value && state.soc.value < state.soc.upper);
  assert.equal(state.method, Method.VOLTAGE_SLOPE);
  assert.equal(state.ageCycles, undefined);
});

test("NaN is a missing sample", async () => {
  const { warnings } = await client.estimateState({
    battery,
    telemetry: { timeS: [0, 15, 30], currentA: [-1.1, -1.1, -1.1], voltageV: [3.7545, NaN, 3.75] },
  });
  assert.ok(warnings.some(({ code }) => code === WarningCode.MISSING_DROPPED));
});

test("a seed keeps all its 64 bits", async () => {
  const meanLife = async (seed: bigint) => {
    const { distribution } = await client.predictLifetime({
      battery: { profileSource: { case: "profileName", value: "sony-us18650" } },
      sampleCount: 50,
      seed,
    });
    return distribution?.mean;
  };
  assert.equal(await meanLife(2n ** 60n), await meanLife(2n ** 60n));
  assert.notEqual(await meanLife(2n ** 60n), await meanLife(2n ** 60n + 1n));
});

test("an error names the field and the reason, alone or in a batch", async () => {
  const ragged = { battery, telemetry: { ...telemetry, voltageV: [3.7] } };
  const { results } = await client.batchEstimateState({ requests: [TWO_SAMPLES, ragged] });
  const [answer, itemError] = results.map(outcomeOf);
  assert.deepEqual(answer, await client.estimateState(TWO_SAMPLES));
  for (const error of [itemError, await failureOf(client.estimateState(ragged))]) {
    assert.ok(error instanceof CellgaugeError && !error.isTransient);
    assert.deepEqual(
      [error.code, error.reason, error.field],
      ["INVALID_ARGUMENT", "LENGTH_MISMATCH", "telemetry.voltage_v"],
    );
  }
});

test("a saved profile gives the same answer as its name", async () => {
  const { profile } = await client.getProfile({ name: "calce-cs2" });
  const text = cellgauge.profileToJson(profile!);
  assert.ok("nominal_capacity_ah" in JSON.parse(text));
  const profileSource = { case: "profile", value: cellgauge.profileFromJson(text) } as const;
  const inline = await client.estimateState({ battery: { profileSource }, telemetry });
  assert.deepEqual(inline.soc, (await client.estimateState(TWO_SAMPLES)).soc);
  assert.throws(() => cellgauge.profileFromJson("{"), { reason: "INVALID_PROFILE" });
});

test("a field that is null or undefined is unset", async () => {
  const blanks = { ...battery, nominalCapacityAh: null, seriesCellCount: undefined };
  const request = { battery: blanks, telemetry: { ...telemetry, soc: null }, method: null };
  assert.deepEqual(
    await client.estimateState(request as never),
    await client.estimateState(TWO_SAMPLES),
  );
});

const MALFORMED: [field: string, request: unknown][] = [
  ["telemetry.current_a[1]", { telemetry: { currentA: [1, null] } }],
  ["telemetry.current_a[0]", { telemetry: { currentA: new Array(2) } }],
  ["telemetry.time_s[0]", { telemetry: { timeS: [new Date(0)] } }],
  ["telemetry.time_s", { telemetry: { timeS: new Float64Array(2) } }],
  ["telemetry.cell_voltages[0].id", { telemetry: { cellVoltages: [{ id: 1 }] } }],
  ["battery.nominal_capacity_ah", { battery: { nominal_capacity_ah: 50 } }],
  ["battery.series_cell_count", { battery: { seriesCellCount: 1.5 } }],
  ["battery.profileName", { battery: { profileName: "calce-cs2" } }],
  ["battery.profile_source", { battery: { profileSource: { profileName: "calce-cs2" } } }],
  ["method", { method: "METHOD_VOLTAGE_SLOPE" }],
  ["resume_token", { resumeToken: "AAAA" }],
  ["", null],
];
for (const [field, request] of MALFORMED) {
  test(`what would be misread is refused: ${field}`, async () => {
    const error = await failureOf(client.estimateState(request as never));
    assert.deepEqual([error.reason, error.field], ["MALFORMED_REQUEST", field]);
  });
}
