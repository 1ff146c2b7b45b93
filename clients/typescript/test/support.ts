import assert from "node:assert/strict";

import { CellgaugeError } from "cellgauge-client";

export const TWO_SAMPLES = {
  battery: { profileSource: { case: "profileName", value: "calce-cs2" } as const },
  telemetry: { timeS: [0, 30], currentA: [-1.1, -1.1], voltageV: [3.7545, 3.75] },
};

/** A value from tests/contract/test_typescript.py, which starts the servers. */
export function given(name: string): string {
  return process.env[name] ?? assert.fail(`${name} is unset; run these tests with \`make test\``);
}

export async function failureOf(call: Promise<unknown>): Promise<CellgaugeError> {
  const error = await call.then(
    () => assert.fail("the call succeeded"),
    (failure: unknown) => failure,
  );
  assert.ok(error instanceof CellgaugeError, String(error));
  return error;
}
