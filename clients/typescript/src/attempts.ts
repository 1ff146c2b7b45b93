/** One call's deadline, cancellation and retries. */

import { setTimeout as pause } from "node:timers/promises";

import { Code, ConnectError } from "@connectrpc/connect";

import { CellgaugeError, codeName, invalid } from "./errors.js";
import { ErrorInfoSchema } from "./gen/google/rpc/error_details_pb.js";

const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 5_000;
/** gRPC's header for the deadline holds eight digits. This is more than a day. */
const LONGEST_TIMEOUT_MS = 99_999_999;
/** What the transport makes of a connection that was refused, lost or not trusted. */
const CONNECTION_FAULTS = [Code.Unavailable, Code.Aborted, Code.Canceled, Code.Internal];

export interface Policy {
  origin: string;
  timeoutMs: number;
  retries: number;
  /** Ends the call at once, with the error that it is aborted with. */
  stop: AbortController;
  /** The caller's own way to cancel. */
  signal: AbortSignal | undefined;
}

/** Makes the attempt until it succeeds, fails for good, or the caller stops waiting. */
export async function persist<Response>(
  attempt: (signal: AbortSignal, remainingMs: number) => Promise<Response>,
  { origin, timeoutMs, retries, stop, signal }: Policy,
): Promise<Response> {
  if (!(timeoutMs > 0)) {
    throw invalid("timeoutMs", "must be above zero");
  }
  const allowedMs = Math.min(timeoutMs, LONGEST_TIMEOUT_MS);
  const deadline = performance.now() + allowedMs;
  const remainingMs = () => Math.max(1, Math.ceil(deadline - performance.now()));
  const stopped = new Promise<never>((_, reject) => {
    stop.signal.addEventListener("abort", () => reject(stop.signal.reason));
  });
  const cancel = () => {
    const about = { cause: signal?.reason };
    stop.abort(new CellgaugeError("the call was cancelled", "CANCELLED", about));
  };
  const timer = setTimeout(() => stop.abort(late(origin)), allowedMs);
  signal?.addEventListener("abort", cancel);
  if (signal?.aborted) {
    cancel();
  }

  async function attempts(): Promise<Response> {
    for (let retry = 0; ; retry++) {
      try {
        stop.signal.throwIfAborted();
        return await attempt(stop.signal, remainingMs());
      } catch (failure) {
        const error = failure instanceof ConnectError ? explain(failure, origin) : failure;
        const isTransient = error instanceof CellgaugeError && error.isTransient;
        const pauseMs = pauseBefore(retry);
        if (!isTransient || retry >= retries || pauseMs >= remainingMs()) {
          throw error;
        }
        await pause(pauseMs, undefined, { signal: stop.signal });
      }
    }
  }

  try {
    // Neither a connection that is still opening nor a token function heeds the signal.
    return await Promise.race([stopped, attempts()]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", cancel);
  }
}

/** Doubling, and partly random so that many clients do not come back together. */
function pauseBefore(retry: number): number {
  return (Math.min(FIRST_PAUSE_MS * 2 ** retry, LONGEST_PAUSE_MS) * (1 + Math.random())) / 2;
}

function explain(cause: ConnectError, origin: string): CellgaugeError {
  const [info] = cause.findDetails(ErrorInfoSchema);
  if (info === undefined && cause.code === Code.DeadlineExceeded) {
    return late(origin);
  }
  const wasAnswered = info !== undefined || cause.metadata.has("grpc-status");
  if (!wasAnswered && CONNECTION_FAULTS.includes(cause.code)) {
    const message = `no answer from ${origin}; is Cellgauge serving there? (${cause.rawMessage})`;
    return new CellgaugeError(message, "UNAVAILABLE", { cause });
  }
  const about = { reason: info?.reason, field: info?.metadata.field, cause };
  return new CellgaugeError(cause.rawMessage, codeName(cause.code), about);
}

function late(origin: string): CellgaugeError {
  const message = `${origin} did not answer in time; allow a longer timeoutMs`;
  return new CellgaugeError(message, "DEADLINE_EXCEEDED");
}
