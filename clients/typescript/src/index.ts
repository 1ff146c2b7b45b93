export { type CallOptions, type Client, createClient } from "./client.js";
export type { ClientOptions } from "./connection.js";
export { CellgaugeError, type CodeName, outcomeOf, type Reason } from "./errors.js";
export * from "./gen/index.js";
export { profileFromJson, profileToJson, recordFromJson, recordToJson } from "./saved.js";
