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

const warned = new Set();

/** Emits each different warning once. */
export function warn(message) {
  if (!warned.has(message)) process.emitWarning(message, "PhasestreamWarning");
  warned.add(message);
}

function mayPass(error) {
  // gRPC's own RESOURCE_EXHAUSTED, for too large a reply, would come again.
  return MAY_PASS.includes(error.code) && !error.details.includes("larger than max");
}

function reason(error) {
  const text = error.details ?? error.message;
  if (error.code === grpc.status.DEADLINE_EXCEEDED) return "no answer";
  // A server that does not know a key with settings sees no key at all.
  if (text.startsWith("the request has no source")) {
    return "the server is too old for the settings load and start; upgrade it";
  }
  return text.replace(/\s+/g, " ").replace(/^.*Last error: (Error: )?|\.? Resolution note: $/g, "");
}

function read(path) {
  try {
    return path ? readFileSync(path) : null;
  } catch (cause) {
    throw new PhasestreamError(`cannot read ${path}: ${cause.code}`, { cause });
  }
}

function credentials(usesTls, caFile, certFile, keyFile) {
  if (!usesTls) return grpc.credentials.createInsecure();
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
  #calls = new Set();
  #closed = false;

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
    this.usesTls = Boolean(tls || caFile || certFile || keyFile);
    this.stub = new VariateService(server, credentials(this.usesTls, caFile, certFile, keyFile), {
      "grpc.enable_http_proxy": /^(127\.|localhost:|\[::1\]:|unix:)/.test(server) ? 0 : 1,
      "grpc.keepalive_time_ms": 20_000,
      "grpc.keepalive_timeout_ms": 10_000,
      "grpc.initial_reconnect_backoff_ms": 100,
      "grpc.max_reconnect_backoff_ms": 1_000,
      "grpc.max_receive_message_length": 64 << 20, // a model's labels can be long
    });
  }

  close() {
    this.#closed = true;
    for (const cancel of this.#calls) cancel();
    this.stub.close();
  }

  /**
   * Repeats a call until it succeeds, the time is up or `signal` aborts. `attempt(call)` makes it
   * with `call(method, request, ...callback)`.
   */
  async persist(task, attempt, signal) {
    const failure = `${task} from ${this.server}`;
    const refuseIfClosed = () => {
      if (this.#closed) throw new PhasestreamError(`${failure}: the client is closed`);
      if (signal?.aborted) throw new PhasestreamError(`${failure}: the stream is closed`);
    };
    const start = performance.now();
    const patience = () => (this.#reached ? this.retryTimeout : this.connectTimeout);
    const left = () => start + 1000 * patience() - performance.now();
    let announced = false;
    for (let pause = 50; ; pause = Math.min(2 * pause, 1000)) {
      refuseIfClosed();
      try {
        const result = await this.#once(attempt, Math.min(Math.max(left(), 500), 40_000), signal);
        this.#reached = true;
        return result;
      } catch (cause) {
        refuseIfClosed();
        if (!mayPass(cause)) throw new PhasestreamError(`${failure}: ${reason(cause)}`, { cause });
        // A server that is compiling, loading the model or busy has taken the connection.
        this.#reached ||= this.stub.getChannel().getConnectivityState(false) === grpc.connectivityState.READY;
        if (left() <= 0) {
          const message = `${failure} within ${patience()} s (${reason(cause)}); ${this.#advice()}`;
          throw new PhasestreamError(message, { cause });
        }
        if (this.#reached && !announced && performance.now() - start > 3000) {
          announced = true;
          warn(`waiting up to ${patience()} s for the server at ${this.server} (${reason(cause)})`);
        }
      }
      await sleep(pause * (0.5 + Math.random() / 2));
    }
  }

  // However the attempt ends, its call is not left open.
  async #once(attempt, milliseconds, signal) {
    let call;
    const cancel = () => call?.cancel();
    this.#calls.add(cancel);
    signal?.addEventListener("abort", cancel);
    try {
      const options = { deadline: Date.now() + milliseconds };
      return await attempt((method, request, ...callback) => {
        call = this.stub[method](request, this.metadata, options, ...callback);
        return call.on("error", () => {}); // A cancelled call reports to nobody.
      });
    } finally {
      cancel();
      this.#calls.delete(cancel);
      signal?.removeEventListener("abort", cancel);
    }
  }

  #advice() {
    if (this.#reached) return "check the server, or raise PHASESTREAM_RETRY_TIMEOUT to wait longer";
    return this.usesTls
      ? "check that `phasestream serve` runs there with TLS, and the certificate files"
      : "start `phasestream serve` or set PHASESTREAM_SERVER, and for a server with TLS set PHASESTREAM_CA_FILE";
  }
}
