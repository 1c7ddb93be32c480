// Calls to one server, and what to do when they fail.
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

// `npm install` copies the published proto here. Strings carry 64-bit numbers without rounding.
const proto = fileURLToPath(new URL("variate_service.proto", import.meta.url));
const definition = loadSync(proto, { longs: String, defaults: true });
const { VariateService } = grpc.loadPackageDefinition(definition).phasestream.v1;

const MAY_PASS = [
  "UNAVAILABLE", "RESOURCE_EXHAUSTED", "CANCELLED", "INTERNAL", "UNKNOWN", "DEADLINE_EXCEEDED",
].map((name) => grpc.status[name]);

export class PhasestreamError extends Error {
  name = "PhasestreamError";
}

function read(path) {
  try {
    return path ? readFileSync(path) : null;
  } catch (cause) {
    throw new PhasestreamError(`cannot read ${path}: ${cause.code}`, { cause });
  }
}

function credentials(tls, caFile, certFile, keyFile) {
  if (!(tls || caFile || certFile || keyFile)) return grpc.credentials.createInsecure();
  const files = [caFile, keyFile, certFile].map(read);
  try {
    return grpc.credentials.createSsl(...files);
  } catch (cause) {
    throw new PhasestreamError(`cannot use the TLS certificate and key: ${cause.message}`, { cause });
  }
}

function flag(name) {
  const text = process.env[name] ?? "";
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (/^(0|false|no|off|)$/i.test(text)) return false;
  throw new PhasestreamError(`${name} is '${text}'; set it to 1 or 0`);
}

export class Connection {
  #reached = false;

  constructor(server, {
    tls = flag("PHASESTREAM_TLS"),
    caFile = process.env.PHASESTREAM_CA_FILE,
    certFile = process.env.PHASESTREAM_CERT_FILE,
    keyFile = process.env.PHASESTREAM_KEY_FILE,
    tokenFile = process.env.PHASESTREAM_TOKEN_FILE,
    connectTimeout = Number(process.env.PHASESTREAM_CONNECT_TIMEOUT || 5),
    retryTimeout = Number(process.env.PHASESTREAM_RETRY_TIMEOUT || 120),
    ...unknown
  }) {
    for (const name in unknown) throw new PhasestreamError(`connect has no option '${name}'`);
    if (!/^(unix:.+|(dns:\/\/[^/]*\/)?[^/\s]+:\d{1,5})$/.test(server)) {
      throw new PhasestreamError(`'${server}' is not a server's address; write HOST:PORT or unix:PATH`);
    }
    if (!(connectTimeout > 0 && retryTimeout > 0)) {
      throw new PhasestreamError("the connect and retry timeouts must be positive seconds");
    }
    Object.assign(this, { server, connectTimeout, retryTimeout, metadata: new grpc.Metadata() });
    if (tokenFile) {
      const token = read(tokenFile).toString().trim();
      if (!/^[ -~]+$/.test(token)) {
        throw new PhasestreamError(`${tokenFile} must hold one line of printable ASCII`);
      }
      this.metadata.set("authorization", `Bearer ${token}`);
    }
    this.stub = new VariateService(server, credentials(tls, caFile, certFile, keyFile), {
      "grpc.enable_http_proxy": /^(127\.|localhost:|\[::1\]:|unix:)/.test(server) ? 0 : 1,
      "grpc.keepalive_time_ms": 20_000,
      "grpc.keepalive_timeout_ms": 10_000,
      "grpc.initial_reconnect_backoff_ms": 100,
      "grpc.max_reconnect_backoff_ms": 1_000,
    });
  }

  /** Repeats `attempt(stub, metadata, callOptions)` until it succeeds or the time is up. */
  async persist(task, attempt) {
    const start = performance.now();
    const patience = () => (this.#reached ? this.retryTimeout : this.connectTimeout);
    const left = () => start + 1000 * patience() - performance.now();
    for (let pause = 50; ; pause = Math.min(2 * pause, 1000)) {
      try {
        const deadline = Date.now() + Math.min(Math.max(left(), 500), 40_000);
        const result = await attempt(this.stub, this.metadata, { deadline });
        this.#reached = true;
        return result;
      } catch (cause) {
        const failure = `${task} from ${this.server}`;
        const reason = (cause.details ?? cause.message).replace(/\s+/g, " ")
          .replace(/^.*Last error: (Error: )?|\.? Resolution note: $/g, "");
        if (!MAY_PASS.includes(cause.code)) {
          throw new PhasestreamError(`${failure}: ${reason}`, { cause });
        }
        // A server that is still compiling takes the connection, and holds the call.
        this.#reached ||= cause.code === grpc.status.DEADLINE_EXCEEDED &&
          this.stub.getChannel().getConnectivityState(false) === grpc.connectivityState.READY;
        if (left() <= 0) {
          const advice = "check that `phasestream serve` runs there, and the TLS settings";
          const message = `${failure} within ${patience()} s (${reason}); ${advice}`;
          throw new PhasestreamError(message, { cause });
        }
      }
      await sleep(pause * (0.5 + Math.random() / 2));
    }
  }
}
