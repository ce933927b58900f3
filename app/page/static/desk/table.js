// A user's table of units. A bad column refuses the table, and a bad row costs only its own unit.

import { get } from "../api.js";
import { describeMatch } from "../words.js";
import { decode, parseCsv, TableError } from "./csv.js";

const MAX_BYTES = 2_000_000;
const MAX_UNITS = 2000; // As many as /assign takes.
const RANGES = { lat: [-90, 90], lon: [-180, 180], heading: [0, 360], delay_s: [0, 86_400] };
const COLUMNS = ["id", "address", "labels", ...Object.keys(RANGES)];
const OTHER_NAMES = new Map([
  ["latitude", "lat"],
  ["longitude", "lon"],
  ["lng", "lon"],
  ["label", "labels"],
]);

function readHeader(cells) {
  const names = cells.map((cell) => OTHER_NAMES.get(cell.toLowerCase()) ?? cell.toLowerCase());
  const has = (name) => names.includes(name);
  const twice = COLUMNS.find((name) => names.indexOf(name) !== names.lastIndexOf(name));
  if (twice) throw new TableError(`It has two columns for ${twice}.`);
  const missing = [
    !has("id") && "id",
    has("lat") !== has("lon") && (has("lat") ? "lon" : "lat"),
    !has("lat") && !has("lon") && !has("address") && "lat and lon, or address",
  ].find(Boolean);
  if (!missing) return names;
  const found = cells.join(", ").slice(0, 200);
  throw new TableError(`It has no column ${missing}. Its first row has: ${found}.`);
}

function readNumber(name, text) {
  const [low, high] = RANGES[name];
  // In degrees a comma can only be a decimal mark, but a delay of 1,200 could mean two things.
  const plain = name === "delay_s" ? text : text.replace(",", ".");
  const number = /^[-+]?(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(plain) : NaN;
  if (number >= low && number <= high) return number;
  throw new TableError(`${name} is “${text}”, but must be a number from ${low} to ${high}.`);
}

function readUnit(names, cells) {
  if (cells.slice(names.length).some(Boolean)) {
    throw new TableError(
      "it has more cells than the first row. Put quotes round a text with commas.",
    );
  }
  const cell = (name) => cells[names.indexOf(name)] ?? "";
  const id = cell("id");
  if (!id) throw new TableError("its id is empty.");
  const numbers = Object.keys(RANGES).filter(cell);
  const given = Object.fromEntries(numbers.map((name) => [name, readNumber(name, cell(name))]));
  const isPlaced = Boolean(cell("lat") && cell("lon"));
  if (!isPlaced && (cell("lat") || cell("lon") || !cell("address"))) {
    throw new TableError("it needs both lat and lon, or else an address.");
  }
  if (!isPlaced) given.address = cell("address");
  const labels = cell("labels")
    .toLowerCase()
    .split(/[;,|]/)
    .map((label) => label.trim());
  const at = isPlaced ? { lat: given.lat, lon: given.lon } : null;
  return { id, name: id, at, labels: [...new Set(labels.filter(Boolean))], given };
}

/** Give each unit with an address its position, or else its `fault`. */
async function locate(units, signal) {
  if (!units.length) return;
  const points = units.map(({ given: { address } }) => ({ address }));
  const { answers } = await get({ path: "nearest", body: { points, facilities: [] } }, signal);
  answers.forEach(({ error, point }, index) => {
    const unit = units[index];
    if (error) unit.fault = `${error.detail}.`;
    else unit.at = { lat: point.address.lat, lon: point.address.lon };
    unit.note = point && describeMatch(point.address, unit.given.address);
  });
}

/** Return {name, units, faults, notes}, or throw a TableError or a Problem. */
export async function readTable(file, signal) {
  if (file.size > MAX_BYTES) throw new TableError(`It is larger than ${MAX_BYTES / 1e6} MB.`);
  const bytes = await file.arrayBuffer().catch(() => null);
  if (!bytes) throw new TableError("It cannot be opened. Choose it again.");
  const [header, ...rows] = parseCsv(decode(new Uint8Array(bytes)));
  if (!header) throw new TableError("It is empty.");
  const names = readHeader(header.cells);
  if (!rows.length) throw new TableError("It has no row under the names of its columns.");
  if (rows.length > MAX_UNITS) throw new TableError(`It has more than ${MAX_UNITS} units.`);

  const rowOfId = new Map();
  const read = rows.map(({ number, cells }) => {
    try {
      const unit = readUnit(names, cells);
      const earlier = rowOfId.get(unit.id);
      if (earlier) throw new TableError(`row ${earlier} has the id “${unit.id}” too.`);
      rowOfId.set(unit.id, number);
      return { ...unit, number };
    } catch (error) {
      if (error instanceof TableError) return { number, fault: error.message };
      throw error;
    }
  });
  await locate(
    read.filter(({ given }) => given?.address),
    signal,
  );

  const unused = header.cells.filter((cell, at) => cell && !COLUMNS.includes(names[at]));
  return {
    name: file.name,
    units: read.filter(({ fault }) => !fault),
    faults: read
      .filter(({ fault }) => fault)
      .map(({ number, fault }) => `Row ${number} is left out: ${fault}`),
    notes: [
      unused.length && `These columns are not read: ${unused.join(", ")}.`,
      !names.includes("labels") && "Without a labels column, no unit fills a named need.",
    ].filter(Boolean),
  };
}
