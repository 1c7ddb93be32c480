// Reads seeded streams of correlated variates from a phasestream server.
import { Connection, PhasestreamError, warn } from "./connection.js";
import { Stream } from "./stream.js";

export { PhasestreamError };

export function connect(server = process.env.PHASESTREAM_SERVER || "127.0.0.1:50051", options = {}) {
  const connection = new Connection(server, options);
  return {
    /** A stream at row 0. `scale` maps column names to factors. */
    async open(name, { seed, stream = 0, load = 1, start, scale = {}, ...unknown } = {}) {
      for (const option in unknown) throw new PhasestreamError(`open has no option '${option}'`);
      const key = { model: name, seed: uint64("seed", seed), stream: uint64("stream", stream) };
      const settings = streamSettings(load, start);
      const { model } = await connection.persist(`cannot get model '${name}'`, (call) =>
        new Promise((resolve, reject) => {
          call("getModel", { model: name }, (error, reply) => (error ? reject(error) : resolve(reply)));
        }));
      Object.assign(key, { modelDigest: model.digest, generator: model.generator });
      const source = settings ? { keyWithSettings: { key, settings } } : { key };
      return new Stream(connection, model, source, factors(model, scale));
    },
    close: () => connection.close(),
  };
}

function uint64(name, value) {
  // A Number above 2^53 has already been rounded, and would name another stream.
  const exact = typeof value !== "number" || Number.isSafeInteger(value);
  if (exact && /^\d+$/.test(value) && BigInt(value) < 2n ** 64n) return String(value);
  throw new PhasestreamError(
    `${name} is ${value}; give an integer from 0 to 2^64 - 1, as a BigInt if it is 2^53 or more`);
}

/** Null for the defaults, which every server knows. */
function streamSettings(load, start) {
  if (!(Number.isFinite(load) && load > 0)) {
    throw new PhasestreamError(`the load is ${load}; it must be a positive and finite number`);
  }
  const settings = load === 1 ? {} : { load };
  if (Number.isFinite(start)) {
    settings.startTime = start;
  } else if (typeof start === "string") {
    if (start) settings.startText = start;
  } else if (start !== undefined && start !== null) {
    throw new PhasestreamError(`the start is ${start}; give a number, or text such as "Mon 08:00"`);
  }
  return Object.keys(settings).length ? settings : null;
}

function factors(model, scale) {
  const names = model.columns.map((column) => column.name);
  const all = names.map(() => 1);
  for (const [column, factor] of Object.entries(scale)) {
    const index = names.includes(column) ? names.indexOf(column) : Number(column) - 1;
    if (!(index in names)) {
      throw new PhasestreamError(
        `model '${model.name}' has no column '${column}'; it has ${names.join(", ")}`);
    }
    if (!(Number.isFinite(factor) && factor > 0)) {
      throw new PhasestreamError(`the scale of column '${column}' must be positive and finite`);
    }
    const { labels, identity } = model.columns[index];
    if (factor !== 1 && (labels.length || identity)) {
      const held = identity ? "identities" : "text categories";
      throw new PhasestreamError(`column '${column}' holds ${held}, which cannot be scaled`);
    }
    if (factor !== 1 && model.clock?.column === index) {
      const cycle = model.clock.period ? "day or other cycle" : "schedule";
      warn(`scaling column '${names[index]}' of model '${model.name}' also stretches its ${cycle} ` +
        "by that factor; to change only the arrival rate, use the load setting");
    }
    all[index] = factor;
  }
  return all;
}
