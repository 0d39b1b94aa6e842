// The files that the page saves: designs as CSV, and a copy of itself.

const UNDRAWN = document.documentElement.cloneNode(true);

function download(name, type, parts) {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  element("a", { href, download: name }).click();
  setTimeout(URL.revokeObjectURL, 60_000, href);
}

// As in the CSV files that jaxmoea writes, an apostrophe keeps a spreadsheet from running text.
function csvText(text) {
  const safe = text.replace(/[\x00-\x1f\x7f-\x9f]/g, " ").replace(/^(?=\s*[=+\-@])/, "'");
  return /[",;]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveCsv(designs, name) {
  const field = ({ labels }, value) => (Number.isNaN(value) ? "" : labels ? csvText(labels[value]) : value);
  const added = [
    [DATA.added.logRow, (design) => (isLogged(design) ? DATA.rows[design] : "")],
    [DATA.added.note, (design) => csvText((state.picks?.includes(design) && state.notes.get(design)) || "")],
  ].filter(([, of]) => designs.some((design) => of(design) !== ""));
  const line = (design) => [
    isLogged(design) ? "" : DATA.rows[design],
    DATA.feasible[design],
    ...COLUMNS.map((column) => field(column, column.values[design])),
    ...added.map(([, of]) => of(design)),
  ];
  const header = [...DATA.header, ...added.map(([heading]) => heading)];
  const lines = [header.map(csvText), ...designs.map(line)].map((fields) => `${fields.join()}\n`);
  const mark = lines.some((text) => /[^\0-\x7f]/.test(text)) ? "\ufeff" : ""; // Tells Excel that it is UTF-8.
  download(name, "text/csv", [mark, ...lines]);
}

function saveCopy() {
  const copy = UNDRAWN.cloneNode(true);
  // Plotly adds its styles anew. `jaxmoea explore` replaces only a page that names it as generator.
  for (const node of copy.querySelectorAll("style:not(#style), meta[name=generator]")) node.remove();
  // Without a "<", no note can end the script or open a comment in it.
  copy.querySelector("#state").textContent = visibleState().replaceAll("<", "\\u003c");
  download("decision.html", "text/html", ["<!doctype html>\n", copy.outerHTML]);
}
