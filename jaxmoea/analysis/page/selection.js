// The bar that tells what is selected and saves it; and the start of the page.

function rangeText(column, [low, high, keepsEmpty]) {
  if (column.labels) {
    const labels = [...column.labels.keys()].filter((i) => low <= i && i <= high).map((i) => shown(column, i));
    return `${column.name}: ${shortened(labels.join(", "), 40) || "none"}`;
  }
  const [least, greatest] = [low, high].map((end) => written(column, end));
  const limits = low === -Infinity ? `${column.name} ≤ ${greatest}` : high === Infinity ? `${column.name} ≥ ${least}` : `${least} ≤ ${column.name} ≤ ${greatest}`;
  return column.hasEmpty ? `${limits}, ${keepsEmpty ? "or" : "not"} empty` : limits;
}

function chip(text, className, remove) {
  const onclick = () => {
    remove();
    update();
  };
  return element("button", { className, title: "Remove this limit", onclick }, `${text}  ×`);
}

function drawSelection() {
  byId("count").textContent = `${counted(state.selected.length)} of ${counted(FRONT.length)} selected`;
  const chips = [
    ...[...state.ranges].map(([column, range]) => chip(rangeText(column, range), "", () => setRange(column))),
    ...unreadFields().map((field) => chip(field.validationMessage, "unread", () => (field.value = ""))),
  ];
  byId("ranges").replaceChildren(...chips);
  byId("reset").disabled = !chips.length && !state.zoomed.size;
  byId("save").disabled = !state.selected.length;
}

function setUpSelection() {
  byId("reset").onclick = () => {
    for (const field of unreadFields()) field.value = "";
    state.ranges.clear();
    state.zoomed.clear();
    update();
  };
  byId("revert").onclick = revert;
  byId("save").onclick = () => saveCsv(sortedSelection(), "selection.csv");
  byId("save-copy").onclick = saveCopy;
  views.push(drawSelection, drawRevert);
}

COLUMNS.forEach(measure);
for (const column of CONSTRAINTS) Object.assign(column, { active: new Set(column.active), unsure: new Set(column.unsure) });
setUpTable();
setUpComparison();
setUpSelection();
setUpScatter();
setUpParallel();
restore();
// The same page in another tab may have changed the state, and this one must not overwrite that.
addEventListener("storage", ({ key }) => key === STORAGE_KEY && restore());
addEventListener("pageshow", ({ persisted }) => persisted && byId("not-kept").hidden && restore());
