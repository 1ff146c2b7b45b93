/**
 * A charging station's question: how healthy is the battery that has just unplugged?
 *
 * With `cellgauge serve` running: `npm run example`. The session is simulated: a battery that was
 * rated at 150 Ah and now holds 135 Ah charges from 31 to 83 %.
 */

import { CellgaugeError, createClient, Method } from "cellgauge-client";

const RATED_AH = 150;
const TRUE_AH = 135;
const CURRENT_A = 120;
const STEP_S = 30;

const timeS = Array.from({ length: 71 }, (_, row) => row * STEP_S);
const trueSoc = timeS.map((time) => 0.31 + (CURRENT_A * time) / 3600 / TRUE_AH);
const telemetry = {
  timeS,
  currentA: timeS.map(() => CURRENT_A),
  voltageV: trueSoc.map((soc) => 325 + 65 * soc),
  soc: trueSoc.map((soc) => Math.round(100 * soc) / 100), // A car reports whole percent.
};

const percent = (fraction: number) => (100 * fraction).toFixed(1);

const client = createClient();
try {
  const battery = { nominalCapacityAh: RATED_AH };
  const { soh, method, warnings } = await client.estimateCapacity({ battery, telemetry });
  if (soh !== undefined) {
    const [value, lower, upper] = [soh.value, soh.lower, soh.upper].map(percent);
    console.log(`Health ${value} % (90 % interval: ${lower} to ${upper}), by ${Method[method]}`);
  }
  for (const warning of warnings) {
    console.log(`Note: ${warning.message}`);
  }
} catch (error) {
  if (!(error instanceof CellgaugeError)) {
    throw error;
  }
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  client.close();
}
