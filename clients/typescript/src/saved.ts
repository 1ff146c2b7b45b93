/** Profiles and battery records in the JSON form that the `cellgauge` command reads and writes. */

import {
  type DescMessage,
  fromJsonString,
  type MessageShape,
  toJsonString,
} from "@bufbuild/protobuf";

import { invalid, type Reason } from "./errors.js";
import {
  type BatteryRecord,
  BatteryRecordSchema,
  type Profile,
  ProfileSchema,
} from "./gen/index.js";

/** The text of a profile's file. */
export function profileToJson(profile: Profile): string {
  return toJsonString(ProfileSchema, profile, { useProtoFieldName: true });
}

/** Reads a profile's file. A field that this release does not know is an error. */
export function profileFromJson(text: string): Profile {
  return read(ProfileSchema, text, "profile", "INVALID_PROFILE");
}

/** The text of a record, to store until the battery's next log. */
export function recordToJson(record: BatteryRecord): string {
  return toJsonString(BatteryRecordSchema, record, { useProtoFieldName: true });
}

/** Reads a stored record. A field that this release does not know is an error. */
export function recordFromJson(text: string): BatteryRecord {
  return read(BatteryRecordSchema, text, "record", "INVALID_RECORD");
}

function read<Schema extends DescMessage>(
  schema: Schema,
  text: string,
  field: string,
  reason: Reason,
): MessageShape<Schema> {
  try {
    return fromJsonString(schema, text);
  } catch (error) {
    const problem = `is damaged, or comes from a later release (${(error as Error).message})`;
    throw invalid(field, problem, reason);
  }
}
