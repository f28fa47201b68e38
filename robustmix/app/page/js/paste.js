// A block of cells, pasted into a sheet. A spreadsheet copies them as lines, divided by tabs.

const MOST_RUNS = 2000;

/** The clipboard's cells by row, or null if it holds just one. */
export function copiedBlock(event) {
  const text = event.clipboardData.getData("text").replace(/\r?\n$/, "");
  return /[\t\n]/.test(text) ? text.split(/\r?\n/).map((line) => line.split("\t")) : null;
}

/** A run like the last, with nothing filled in. */
export function addRun(sheet) {
  sheet.rows.push(sheet.rows.at(-1).map((text, column) => (sheet.blank.includes(column) ? "" : text)));
}

/**
 * Put a block in a sheet from the given cell on, and say whether it fitted. One that does not is refused
 * whole: it may begin with a title, which would put each result beside the wrong run.
 */
export function paste(sheet, block, top, left, canGrow) {
  const hasHeader = block[0].every((text, offset) => text.trim() === sheet.columns[left + offset]);
  const rows = hasHeader ? block.slice(1) : block;
  const isTooLong = top + rows.length > (canGrow ? MOST_RUNS : sheet.rows.length);
  if (isTooLong || rows.some((cells) => left + cells.length > sheet.columns.length)) return false;
  while (sheet.rows.length < top + rows.length) addRun(sheet);
  for (const [offset, cells] of rows.entries()) sheet.rows[top + offset].splice(left, cells.length, ...cells);
  return true;
}
