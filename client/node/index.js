// Reads seeded streams of correlated variates from a phasestream server.
import { Connection, PhasestreamError } from "./connection.js";

export { PhasestreamError };

const FIRST_BLOCK_VALUES = 512;
const LARGEST_BLOCK_VALUES = 131_072;

export function connect(server = process.env.PHASESTREAM_SERVER || "127.0.0.1:50051", options = {}) {
  const connection = new Connection(server, options);
  return {
    /** A stream at row 0. `scale` maps columns to factors. */
    async open(name, { seed, stream = 0, scale = {}, ...unknown } = {}) {
      for (const option in unknown) throw new PhasestreamError(`open has no option '${option}'`);
      const key = { model: name, seed: uint64("seed", seed), stream: uint64("stream", stream) };
      const { model } = await connection.persist(`cannot get model '${name}'`, (stub, ...call) =>
        new Promise((resolve, reject) => {
          stub.getModel({ model: name }, ...call, (error, reply) => (error ? reject(error) : resolve(reply)));
        }));
      Object.assign(key, { modelDigest: model.digest, generator: model.generator });
      return new Stream(connection, model, key, factors(model, scale));
    },
    close: () => connection.stub.close(),
  };
}

function uint64(name, value) {
  // A Number above 2^53 has already been rounded, and would name another stream.
  const exact = typeof value !== "number" || Number.isSafeInteger(value);
  if (exact && /^\d+$/.test(value) && BigInt(value) < 2n ** 64n) return String(value);
  throw new PhasestreamError(
    `${name} is ${value}; give an integer from 0 to 2^64 - 1, as a BigInt if it is 2^53 or more`);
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
    if (factor !== 1 && model.columns[index].labels.length) {
      throw new PhasestreamError(`column '${column}' holds text categories, which cannot be scaled`);
    }
    all[index] = factor;
  }
  return all;
}

class Stream {
  /** The number of the next row. */
  position = 0;
  #connection;
  #factors;
  #source; // a key or a checkpoint that leads to the row after #unread
  #unread = new Float64Array();
  #blockValues = FIRST_BLOCK_VALUES;
  #turn = Promise.resolve();

  constructor(connection, model, key, factors) {
    this.model = model;
    this.#connection = connection;
    this.#source = { key };
    this.#factors = factors;
  }

  /** The next rows, one after the other in a Float64Array. Overlapping calls take turns. */
  take(rows) {
    const result = this.#turn.then(() => this.#take(rows));
    this.#turn = result.catch(() => {});
    return result;
  }

  async *[Symbol.asyncIterator]() {
    for (;;) yield await this.take(1);
  }

  async #take(rows) {
    if (!(Number.isSafeInteger(rows) && rows >= 0)) {
      throw new PhasestreamError(`cannot take ${rows} rows; give a whole number`);
    }
    const width = this.#factors.length;
    const values = new Float64Array(rows * width);
    // The stream moves only once all rows are here, so a failed call loses none.
    let [unread, source] = [this.#unread, this.#source];
    for (let filled = 0; filled < values.length; ) {
      if (!unread.length) {
        const block = await this.#fetch(source, this.position + filled / width);
        unread = new Float64Array(block.values).map((value, i) => value * this.#factors[i % width]);
        source = { checkpoint: block.checkpoint };
      }
      const count = Math.min(unread.length, values.length - filled);
      values.set(unread.subarray(0, count), filled);
      unread = unread.subarray(count);
      filled += count;
    }
    [this.#unread, this.#source] = [unread, source];
    this.position += rows;
    return values;
  }

  // Each block is a short call of its own, so resuming after a fault is the ordinary path.
  #fetch(source, position) {
    const width = this.#factors.length;
    const rows = Math.ceil(this.#blockValues / width);
    this.#blockValues = Math.min(4 * this.#blockValues, LARGEST_BLOCK_VALUES);
    const request = { ...source, rows, acceptRetired: true };
    const task = `cannot get row ${position} of model '${this.model.name}'`;
    return this.#connection.persist(task, async (stub, ...call) => {
      let [values, checkpoint] = [[], null];
      try {
        for await (const { batch } of stub.streamVariates(request, ...call)) {
          const follows = batch.position === String(position + values.length / width);
          if (!follows || batch.columns !== width || batch.values.length % width) break;
          [values, checkpoint] = [values.concat(batch.values), batch.checkpoint];
        }
      } catch (error) {
        if (!values.length) throw error; // otherwise the next call goes on from here
      }
      if (!values.length) throw new Error("it sent other rows than were asked for");
      return { values, checkpoint };
    });
  }
}
