// Reading a CSV file into rows of text.

/** What is wrong with a table or one of its rows, in words for the person who wrote it. */
export class TableError extends Error {}

const DELIMITERS = [",", ";", "\t"];

/** Spreadsheets save UTF-8, or UTF-16 with a byte order mark. Any other encoding is a guess. */
export function decode(bytes) {
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new TableError("It is not text in UTF-8. Save it as “CSV UTF-8”.");
  }
}

/** Return the rows that are not blank, each as {number, cells}, numbered as in a spreadsheet. */
export function parseCsv(text) {
  const [header] = text.trimStart().split(/[\r\n]/, 1);
  const countOf = (mark) => header.split(mark).length;
  const [mark] = DELIMITERS.toSorted((one, two) => countOf(two) - countOf(one));
  // A quoted cell or a plain one, and then what ends it.
  const cell = new RegExp(
    `(?: *"([^"]*(?:""[^"]*)*)" *|(?! *")([^${mark}\\r\\n]*))(${mark}|\\r\\n?|\\n|$)`,
    "y",
  );
  const rows = [{ number: 1, cells: [] }];
  for (;;) {
    const [row, match] = [rows.at(-1), cell.exec(text)];
    if (!match)
      throw new TableError(`Row ${row.number} has a quotation mark that is out of place.`);
    const [, quoted, plain, end] = match;
    row.cells.push((plain ?? quoted.replaceAll('""', '"')).trim());
    if (!end) return rows.filter(({ cells }) => cells.some(Boolean));
    if (end !== mark) rows.push({ number: row.number + 1, cells: [] });
  }
}
