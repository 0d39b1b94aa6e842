// The bar that tells what is selected and saves it; and the start of the page.

// As in the CSV files that jaxmoea writes, an apostrophe keeps a spreadsheet from running text.
function csvText(text) {
  const safe = (/^\s*[=+\-@]/.test(text) ? "'" : "") + text.replace(/[\x00-\x1f\x7f-\x9f]/g, " ");
  return /[",]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function saveCsv(designs, download) {
  const field = ({ labels }, value) => (Number.isNaN(value) ? "" : labels ? csvText(labels[value]) : value);
  const line = (design) => [
    DATA.rows[design] < 0 ? "" : DATA.rows[design],
    DATA.feasible[design],
    ...COLUMNS.map((column) => field(column, column.values[design])),
  ];
  const lines = [DATA.header.map(csvText), ...designs.map(line)].map((fields) => `${fields.join()}\n`);
  const mark = lines.some((text) => /[^\0-\x7f]/.test(text)) ? "\ufeff" : ""; // Tells Excel that it is UTF-8.
  const href = URL.createObjectURL(new Blob([mark, ...lines], { type: "text/csv" }));
  element("a", { href, download }).click();
  setTimeout(URL.revokeObjectURL, 60_000, href);
}

function rangeText(column, [low, high]) {
  if (column.labels) return `${column.name}: ${shortened(column.labels.filter((_, i) => low <= i && i <= high).join(", "), 40) || "none"}`;
  const [least, greatest] = [low, high].map((end) => shown(column, end, 15));
  if (low === -Infinity) return `${column.name} ≤ ${greatest}`;
  return high === Infinity ? `${column.name} ≥ ${least}` : `${least} ≤ ${column.name} ≤ ${greatest}`;
}

function drawSelection() {
  byId("count").textContent = `${counted(state.selected.length)} of ${counted(FRONT.length)} selected`;
  const chips = [...state.ranges].map(([column, range]) => {
    const onclick = () => {
      narrow(column);
      update();
    };
    return element("button", { title: "Remove this range", onclick }, `${rangeText(column, range)}  ×`);
  });
  byId("ranges").replaceChildren(...chips);
  byId("reset").disabled = !chips.length;
  byId("save").disabled = !state.selected.length;
}

function setUpSelection() {
  byId("reset").onclick = () => {
    state.ranges.clear();
    update();
  };
  byId("save").onclick = () => saveCsv(sortedSelection(), "selection.csv");
  byId("save-picked").onclick = () => saveCsv(picked().map(({ design }) => design), "picked.csv");
  views.push(drawSelection);
}

COLUMNS.forEach(measure);
for (const column of CONSTRAINTS) Object.assign(column, { active: new Set(column.active), unsure: new Set(column.unsure) });
const firstPicks = new Set([DATA.knee ?? OBJECTIVES[0].end, ...OBJECTIVES.slice(0, 2).map(({ end }) => end)]);
state.picks.splice(0, firstPicks.size, ...firstPicks);
setUpSelection();
setUpTables();
setUpScatter();
setUpParallel();
update();
