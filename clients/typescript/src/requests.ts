/**
 * Checks a request for what the compiler cannot see in parsed JSON or plain JavaScript.
 *
 * The protobuf library ignores a misspelt field and sends a `null` in a column as zero. Either
 * would change the answer without a word.
 */

import { type DescField, type DescMessage, type DescOneof, ScalarType } from "@bufbuild/protobuf";

import { type CellgaugeError, invalid } from "./errors.js";

interface Kind {
  fits(value: unknown): boolean;
  expected: string;
}

const NUMBER: Kind = {
  fits: (value) => typeof value === "number",
  expected: "a number, or NaN for a missing sample",
};
const INT32: Kind = {
  fits: (value) => typeof value === "number" && value === (value | 0),
  expected: "a whole number of 32 bits",
};
const ENUM: Kind = { ...INT32, expected: "a member of its enum, such as Method.IC_PEAK" };
const SCALARS: Partial<Record<ScalarType, Kind>> = {
  [ScalarType.DOUBLE]: NUMBER,
  [ScalarType.FLOAT]: NUMBER,
  [ScalarType.INT32]: INT32,
  [ScalarType.INT64]: {
    fits: (value) => typeof value === "bigint" && value === BigInt.asIntN(64, value),
    expected: "a bigint of 64 bits, such as 7n",
  },
  [ScalarType.BOOL]: { fits: (value) => typeof value === "boolean", expected: "true or false" },
  [ScalarType.STRING]: { fits: (value) => typeof value === "string", expected: "a string" },
  [ScalarType.BYTES]: { fits: (value) => value instanceof Uint8Array, expected: "a Uint8Array" },
};
/** What the protobuf library keeps in a message beside its fields. */
const BOOKKEEPING = ["$typeName", "$unknown"];

export function checkMessage(schema: DescMessage, message: unknown, path = ""): void {
  if (typeof message !== "object" || message === null || Array.isArray(message)) {
    throw malformed(path, "must be an object");
  }
  for (const [key, value] of Object.entries(message)) {
    const member = schema.members.find(({ localName }) => localName === key);
    if (member === undefined && !BOOKKEEPING.includes(key)) {
      const known = schema.members.map(({ localName }) => localName).join(", ");
      throw malformed(join(path, key), `is an unknown field; ${schema.name} has ${known}`);
    }
    if (member === undefined || value === undefined || value === null) {
      continue;
    }
    if (member.kind === "oneof") {
      checkOneof(member, value, path);
    } else {
      checkField(member, value, join(path, member.name));
    }
  }
}

function checkOneof(oneof: DescOneof, choice: { case?: string; value?: unknown }, path: string) {
  const field = oneof.fields.find(({ localName }) => localName === choice.case);
  if (field !== undefined) {
    checkField(field, choice.value, join(path, field.name));
  } else if (typeof choice !== "object" || Object.values(choice).some((v) => v !== undefined)) {
    const cases = oneof.fields.map(({ localName }) => `"${localName}"`).join(" or ");
    throw malformed(join(path, oneof.name), `must be { case: ${cases}, value }`);
  }
}

function checkField(field: DescField, value: unknown, path: string): void {
  const isList = field.fieldKind === "list";
  if (isList && !Array.isArray(value)) {
    throw malformed(path, "must be an array; Array.from makes one of a typed array");
  }
  const items = isList ? (value as unknown[]) : [value];
  const pathOf = (index: number) => (isList ? `${path}[${index}]` : path);
  if (field.message !== undefined) {
    for (const [index, item] of items.entries()) {
      checkMessage(field.message, item, pathOf(index));
    }
    return;
  }
  const kind = field.scalar === undefined ? ENUM : SCALARS[field.scalar];
  const index = kind ? items.findIndex((item) => !kind.fits(item)) : -1;
  if (index >= 0) {
    throw malformed(pathOf(index), `must be ${kind?.expected}`);
  }
}

function join(path: string, name: string): string {
  return path ? `${path}.${name}` : name;
}

function malformed(path: string, problem: string): CellgaugeError {
  return invalid(path, problem, "MALFORMED_REQUEST");
}
