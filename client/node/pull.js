// Prints rows of a stream, with the digits that give each value back exactly.
import { once } from "node:events";
import { connect, PhasestreamError } from "./index.js";

const [model, rows, seed, number, ...words] = process.argv.slice(2);
if (number === undefined || !/^\d+$/.test(rows)) {
  console.error("usage: node pull.js MODEL ROWS SEED STREAM [--load=FACTOR] [--start=TIME] [COLUMN=FACTOR...]");
  process.exit(2);
}
process.stdout.on("error", (error) => process.exit(error.code === "EPIPE" ? 0 : 1));
try {
  const pairs = words.map((word) => word.split(/=(?=[^=]*$)/));
  for (const [word, value] of pairs) {
    if (value === undefined) throw new PhasestreamError(`'${word}' lacks =VALUE`);
  }
  const { "--load": load = 1, "--start": start, ...factors } = Object.fromEntries(pairs);
  const scale = Object.fromEntries(Object.entries(factors).map(([name, text]) => [name, Number(text)]));
  const client = connect();
  const stream = await client.open(model, { seed, stream: number, load: Number(load), start, scale });
  const width = stream.model.columns.length;
  while (stream.position < rows) {
    const values = await stream.take(Math.min(rows - stream.position, 4096));
    if (!values.length) break;
    const cells = Array.from(values, (value, i) => value + ((i + 1) % width ? "," : "\n"));
    if (!process.stdout.write(cells.join(""))) await once(process.stdout, "drain");
  }
  client.close();
} catch (error) {
  if (!(error instanceof PhasestreamError)) throw error;
  console.error(`pull: ${error.message}`);
  process.exit(1);
}
