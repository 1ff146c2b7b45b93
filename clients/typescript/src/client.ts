/** Every RPC of every service, as a method of one object. */

import type { DescMethodUnary, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";

import { persist } from "./attempts.js";
import { type ClientOptions, connectionTo, headersFor } from "./connection.js";
import { CellgaugeError, invalid } from "./errors.js";
import {
  AssessmentService,
  CapacityService,
  DiagnosisService,
  FadeService,
  LifetimeService,
  ProfileService,
  StateService,
  ThermalService,
} from "./gen/index.js";
import { checkMessage } from "./requests.js";

const METHODS = {
  ...StateService.method,
  ...CapacityService.method,
  ...FadeService.method,
  ...LifetimeService.method,
  ...ThermalService.method,
  ...AssessmentService.method,
  ...DiagnosisService.method,
  ...ProfileService.method,
};
const TIMEOUT_MS = 60_000;
const CALIBRATION_TIMEOUT_MS = 600_000;
const RETRIES = 4;
/** A connection that has been quiet this long is tested before it is trusted with a call. */
const PING_INTERVAL_MS = 30_000;

type Methods = typeof METHODS;
type Request = Record<string, unknown>;

export interface CallOptions {
  /** The deadline of this call with its retries. Default: the client's. */
  timeoutMs?: number;
  /** Cancels the call, on the server too. */
  signal?: AbortSignal;
  /** Such as `x-request-id` or `traceparent`. */
  headers?: Record<string, string>;
}

export type Client = {
  [Name in keyof Methods]: (
    request?: MessageInitShape<Methods[Name]["input"]>,
    options?: CallOptions,
  ) => Promise<MessageShape<Methods[Name]["output"]>>;
} & {
  /** Cancels open calls and drops the connection. An idle client keeps no process alive. */
  close(): void;
};

/** A client for one server. It connects at the first call; make one and keep it. */
export function createClient(options: ClientOptions = {}): Client {
  const { retries = RETRIES } = options;
  if (!Number.isInteger(retries) || retries < 0) {
    throw invalid("retries", "must be a whole number, zero or more");
  }
  const connection = connectionTo(options);
  const { origin, trusted } = connection;
  const pings = { pingIntervalMs: PING_INTERVAL_MS };
  const sessionManager = new Http2SessionManager(origin, pings, { ca: trusted });
  const transport = createGrpcTransport({ baseUrl: origin, sessionManager });
  const openCalls = new Set<AbortController>();
  let isClosed = false;

  async function call(method: DescMethodUnary, request: Request = {}, own: CallOptions = {}) {
    if (isClosed) {
      throw new CellgaugeError("the client is closed; make a new one", "CANCELLED");
    }
    checkMessage(method.input, request);
    const usualMs = method.name.startsWith("Calibrate") ? CALIBRATION_TIMEOUT_MS : TIMEOUT_MS;
    const timeoutMs = own.timeoutMs ?? options.timeoutMs ?? usualMs;
    const attempt = async (signal: AbortSignal, remainingMs: number) => {
      const headers = await headersFor(connection, own.headers);
      signal.throwIfAborted();
      return (await transport.unary(method, signal, remainingMs, headers, request)).message;
    };
    const stop = new AbortController();
    openCalls.add(stop);
    try {
      return await persist(attempt, { origin, timeoutMs, retries, stop, signal: own.signal });
    } finally {
      openCalls.delete(stop);
    }
  }

  function close(): void {
    isClosed = true;
    for (const stop of openCalls) {
      stop.abort(new CellgaugeError("the client was closed", "CANCELLED"));
    }
    sessionManager.abort();
  }

  const calls = Object.entries(METHODS).map(([name, method]) => [name, call.bind(null, method)]);
  return { ...Object.fromEntries(calls), close };
}
