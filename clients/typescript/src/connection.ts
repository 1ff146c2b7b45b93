/** Where the server is, and how to prove who is calling. */

import { readFileSync } from "node:fs";
import { isIPv4 } from "node:net";

import { invalid } from "./errors.js";

export interface ClientOptions {
  /**
   * `HOST:PORT`, or `https://HOST:PORT` for TLS.
   * Default: `$CELLGAUGE_SERVER`, else `127.0.0.1:8080`.
   */
  address?: string;
  /**
   * A PEM file of the certificates to trust. It turns TLS on, unless the address says `http://`.
   * Default: `$CELLGAUGE_CA_FILE`, else Node's own.
   */
  caFile?: string;
  /** A bearer token, or a function asked for one at each attempt. Default: `$CELLGAUGE_TOKEN`. */
  token?: string | (() => string | Promise<string>);
  /** The deadline of each call with its retries. Default: one minute, and ten for a calibration. */
  timeoutMs?: number;
  /** How often to send a call again while the server is unreachable or busy. Default: 4. */
  retries?: number;
}

export interface Connection {
  /** Such as `https://cellgauge.example:8443`. */
  origin: string;
  trusted: string | undefined;
  token: ClientOptions["token"];
}

const DEFAULT_HOST = "127.0.0.1";
const DEFAULT_PORT = 8080;
const ADDRESS = /^(?:(https?):\/\/)?([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?\/?$/i;

/** Fills in what is not given from the environment, and checks the whole. */
export function connectionTo(options: ClientOptions): Connection {
  const address = options.address || process.env.CELLGAUGE_SERVER || DEFAULT_HOST;
  const caFile = options.caFile ?? process.env.CELLGAUGE_CA_FILE;
  const token = options.token ?? process.env.CELLGAUGE_TOKEN;
  const [, scheme, host, port = scheme ? "" : DEFAULT_PORT] = ADDRESS.exec(address) ?? [];
  const written = `${scheme ?? (caFile ? "https" : "http")}://${host}:${port}`;
  if (host === undefined || !URL.canParse(written)) {
    throw invalid("address", "must be HOST:PORT, http://HOST:PORT or https://HOST:PORT");
  }
  const { origin, hostname, protocol } = new URL(written);
  const hasTls = protocol === "https:";
  if (token && !scheme && !hasTls && !isLoopback(hostname)) {
    const cure = "start the address with https://, or with http:// if you trust the network";
    throw invalid("address", `the token would cross the network unencrypted; ${cure}`);
  }
  return { origin, trusted: hasTls && caFile ? readCertificates(caFile) : undefined, token };
}

/** The caller's own headers, with the token. */
export async function headersFor(
  { token }: Connection,
  own?: Record<string, string>,
): Promise<Headers> {
  const headers = new Headers(own);
  if (token && !headers.has("authorization")) {
    const text = (typeof token === "string" ? token : await token()).trim();
    if (!/^[ -~]*$/.test(text)) {
      throw invalid("token", "must be one line of ASCII text");
    }
    headers.set("authorization", `Bearer ${text}`);
  }
  return headers;
}

function isLoopback(host: string): boolean {
  return host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
}

function readCertificates(file: string): string {
  const text = readFileSync(file, "utf8");
  if (!text.includes("-----BEGIN CERTIFICATE-----")) {
    throw invalid("caFile", `${file} holds no certificate in PEM format`);
  }
  return text;
}
