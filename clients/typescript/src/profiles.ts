/** Profiles in the JSON form that the server and the `cellgauge` command read. */

import { fromJsonString, toJsonString } from "@bufbuild/protobuf";

import { invalid } from "./errors.js";
import { type Profile, ProfileSchema } from "./gen/index.js";

/** The text of a profile's file. */
export function profileToJson(profile: Profile): string {
  return toJsonString(ProfileSchema, profile, { useProtoFieldName: true });
}

/** Reads a profile's file. A field that this release does not know is an error. */
export function profileFromJson(text: string): Profile {
  try {
    return fromJsonString(ProfileSchema, text);
  } catch (error) {
    const problem = `is damaged, or comes from a later release (${(error as Error).message})`;
    throw invalid("profile", problem, "INVALID_PROFILE");
  }
}
