/** The one kind of error that the client throws. */

import { anyUnpack } from "@bufbuild/protobuf/wkt";
import { Code } from "@connectrpc/connect";

import { ErrorInfoSchema } from "./gen/google/rpc/error_details_pb.js";
import type { Status } from "./gen/google/rpc/status_pb.js";
import type { ErrorReason } from "./gen/index.js";

const CODE_NAMES = {
  [Code.Canceled]: "CANCELLED",
  [Code.Unknown]: "UNKNOWN",
  [Code.InvalidArgument]: "INVALID_ARGUMENT",
  [Code.DeadlineExceeded]: "DEADLINE_EXCEEDED",
  [Code.NotFound]: "NOT_FOUND",
  [Code.AlreadyExists]: "ALREADY_EXISTS",
  [Code.PermissionDenied]: "PERMISSION_DENIED",
  [Code.ResourceExhausted]: "RESOURCE_EXHAUSTED",
  [Code.FailedPrecondition]: "FAILED_PRECONDITION",
  [Code.Aborted]: "ABORTED",
  [Code.OutOfRange]: "OUT_OF_RANGE",
  [Code.Unimplemented]: "UNIMPLEMENTED",
  [Code.Internal]: "INTERNAL",
  [Code.Unavailable]: "UNAVAILABLE",
  [Code.DataLoss]: "DATA_LOSS",
  [Code.Unauthenticated]: "UNAUTHENTICATED",
} as const;

/** The name of a gRPC status. */
export type CodeName = (typeof CODE_NAMES)[Code];

/** The name of an `ErrorReason`, or empty. A later server may send names that are not listed. */
export type Reason = Exclude<keyof typeof ErrorReason, "UNSPECIFIED"> | "";

/** A failed call, or a failed item of a batch. */
export class CellgaugeError extends Error {
  override readonly name = "CellgaugeError";
  /** Such as `INVALID_ARGUMENT`. */
  readonly code: CodeName;
  /** Such as `WRONG_UNIT`. Empty if the failure did not come from Cellgauge. */
  readonly reason: Reason;
  /** The field at fault as the contract spells it, such as `telemetry.voltage_v`, or empty. */
  readonly field: string;

  constructor(
    message: string,
    code: CodeName,
    about: { reason?: string; field?: string; cause?: unknown } = {},
  ) {
    super(message, about);
    this.code = code;
    this.reason = (about.reason ?? "") as Reason;
    this.field = about.field ?? "";
  }

  /** Whether the same request may succeed after a pause. */
  get isTransient(): boolean {
    return (
      this.code === "UNAVAILABLE" || this.reason === "OVERLOADED" || this.reason === "RATE_LIMITED"
    );
  }
}

type Outcome<Response> =
  | { case: "response"; value: Response }
  | { case: "error"; value: Status }
  | { case: undefined; value?: undefined };

/** One result of a batch: its response, or the error that a call of its own would have thrown. */
export function outcomeOf<Response>(result: {
  outcome: Outcome<Response>;
}): Response | CellgaugeError {
  const { outcome } = result;
  if (outcome.case === "response") {
    return outcome.value;
  }
  if (outcome.case === undefined) {
    return new CellgaugeError("this release cannot read the result; upgrade it", "UNKNOWN");
  }
  const { code, message, details } = outcome.value;
  const info = details.map((detail) => anyUnpack(detail, ErrorInfoSchema)).find(Boolean);
  const about = { reason: info?.reason, field: info?.metadata.field };
  return new CellgaugeError(message, codeName(code), about);
}

export function codeName(code: Code): CodeName {
  return CODE_NAMES[code] ?? "UNKNOWN";
}

/** A fault found before anything was sent, worded as the server words its own. */
export function invalid(
  field: string,
  problem: string,
  reason: Reason = "INVALID_VALUE",
): CellgaugeError {
  const message = `${field || "the request"}: ${problem}`;
  return new CellgaugeError(message, "INVALID_ARGUMENT", { reason, field });
}
