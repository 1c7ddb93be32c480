// A cursor on one stream. It asks for a block only when it is read, and takes all of it at once, so
// an unread stream holds no call and no buffer of a server or proxy.
import { PhasestreamError } from "./connection.js";

// In values of 8 bytes.
const FIRST_BLOCK = 512;
const LARGEST_BLOCK = 131_072;
const BUDGET = 8_388_608; // for the blocks of all streams together
const SPARE_BLOCK = 8192; // Streams that are no longer read may have used the budget up.

let allHeld = 0;

/** A stream's part of the budget. */
class Share {
  #held = 0;

  hold(values) {
    allHeld += values - this.#held;
    this.#held = values;
  }

  /** Holds as much as the budget allows of `wanted`, and returns that. */
  renew(wanted) {
    this.hold(0);
    this.hold(Math.floor(Math.min(wanted, Math.max((BUDGET - allHeld) / 4, SPARE_BLOCK))));
    return this.#held;
  }
}

const dropped = new FinalizationRegistry((share) => share.hold(0));

export class Stream {
  /** The number of the next row. */
  position = 0;
  #connection;
  #factors;
  #block; // { unread, source, last }: `source` is a key or checkpoint for the row after `unread`
  #wanted = FIRST_BLOCK;
  #share = new Share();
  #closing = new AbortController();
  #turn = Promise.resolve();

  constructor(connection, model, source, factors) {
    this.model = model;
    this.#connection = connection;
    this.#block = { unread: new Float64Array(), source, last: false };
    this.#factors = factors;
    dropped.register(this, this.#share);
  }

  /**
   * The next rows, one after the other in a Float64Array; fewer only at the end of a schedule.
   * Overlapping calls take turns.
   */
  take(rows) {
    const result = this.#turn.then(() => this.#take(rows));
    this.#turn = result.then(() => {}, () => {}); // must not keep the rows alive
    return result;
  }

  async *[Symbol.asyncIterator]() {
    for (let row; (row = await this.take(1)).length; ) yield row;
  }

  /** Frees the stream's memory. A read that is waiting is rejected, and so are later ones. */
  close() {
    this.#closing.abort();
    this.#block = null;
    this.#share.hold(0);
  }

  async #take(rows) {
    if (!(Number.isSafeInteger(rows) && rows >= 0)) {
      throw new PhasestreamError(`cannot take ${rows} rows; give a whole number`);
    }
    this.#refuseIfClosed();
    const width = this.#factors.length;
    const values = new Float64Array(rows * width);
    // The stream moves only once all rows are here, so a failed call loses none.
    let { unread, source, last } = this.#block;
    let filled = 0;
    while (filled < values.length && (unread.length || !last)) {
      if (!unread.length) {
        ({ unread, source, last } = await this.#fetch(source, this.position + filled / width));
        this.#refuseIfClosed();
      }
      const count = Math.min(unread.length, values.length - filled);
      values.set(unread.subarray(0, count), filled);
      unread = unread.subarray(count);
      filled += count;
    }
    this.#block = { unread, source, last };
    this.position += filled / width;
    return filled < values.length ? values.slice(0, filled) : values;
  }

  #refuseIfClosed() {
    if (!this.#block) throw new PhasestreamError(`the stream of model '${this.model.name}' is closed`);
  }

  // Each block is a short call of its own, so resuming after a fault is the ordinary path.
  async #fetch(source, position) {
    const size = this.#share.renew(this.#wanted);
    const request = { ...source, rows: Math.ceil(size / this.#factors.length), acceptRetired: true };
    const task = `cannot get row ${position} of model '${this.model.name}'`;
    const attempt = (call) => this.#receive(call("streamVariates", request), request.rows, source, position);
    const start = performance.now();
    const block = await this.#connection.persist(task, attempt, this.#closing.signal);
    // A reader waits for a whole block, so the blocks of a slow model stay small.
    const seconds = (performance.now() - start) / 1000;
    const growth = seconds < 0.25 ? 4 : seconds > 1 ? 0.5 : 1;
    this.#wanted = Math.min(Math.max(growth * size, FIRST_BLOCK), LARGEST_BLOCK);
    return block;
  }

  #receive(replies, rows, source, position) {
    const width = this.#factors.length;
    const values = new Float64Array(rows * width);
    let filled = 0;
    return new Promise((resolve, reject) => {
      const wrongRows = () => new Error("it sent other rows than were asked for");
      let error;
      // Not `for await`: that drops the replies that are still buffered when an error follows them.
      replies.on("data", ({ batch }) => {
        const count = batch?.values.length;
        if (!count || batch.position !== String(position + filled / width) || batch.columns !== width ||
            count % width || filled + count > values.length) {
          return reject(wrongRows());
        }
        for (let i = 0; i < count; i++) values[filled++] = batch.values[i] * this.#factors[i % width];
        source = { checkpoint: Uint8Array.from(batch.checkpoint) }; // a view would keep the whole reply
      });
      replies.on("error", (cause) => (error = cause));
      replies.on("end", () => {
        const [end = Infinity] = error?.metadata.get("phasestream-end") ?? [];
        const last = position + filled / width >= Number(end);
        // With some rows, an error does not matter: the next call goes on from there.
        if (filled || last) resolve({ unread: values.subarray(0, filled), source, last });
        else reject(error ?? wrongRows());
      });
    });
  }
}
