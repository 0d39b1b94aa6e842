// The table of the selected designs.

const ROWS_ON_A_PAGE = 50;
const listing = { page: 0, of: "" };

// The selection in the table's order. A missing value comes last either way.
function sortedSelection() {
  const column = state.sortedBy ?? { values: DATA.rows };
  const compare = (a, b) => isEmpty(column, a) - isEmpty(column, b) || state.sortSign * (a - b);
  return state.selected.toSorted((a, b) => compare(column.values[a], column.values[b]));
}

function sortingHeader(column, name, ...notes) {
  const onclick = () => {
    state.sortSign = state.sortedBy === column ? -state.sortSign : column?.maximize ? -1 : 1;
    state.sortedBy = column;
    update();
  };
  const header = element("th", {}, element("button", { title: name, onclick }, name), ...notes);
  views.push(() => (header.ariaSort = state.sortedBy !== column ? null : state.sortSign > 0 ? "ascending" : "descending"));
  return header;
}

function tableRow(design, designs) {
  const pick = picked().find((each) => each.design === design);
  const marks = [...marksOf(design), ...constraintMarks(design)].join(" · ");
  const box = element("input", { type: "checkbox", checked: Boolean(pick), ariaLabel: `Compare ${nameOf(design)}`, autocomplete: "off" });
  return element(
    "tr",
    { className: pick ? "picked" : "", onclick: () => togglePick(design) },
    element("td", {}, box, DATA.rows[design]),
    element("td", { title: marks }, pick ? badge(pick) : "", element("small", {}, marks)),
    ...BY_ROLE.map((column) => cell(column, design, designs)),
  );
}

function drawTable() {
  const { ranges, sorted } = plainState();
  const of = [ranges, sorted].join();
  if (of !== listing.of) Object.assign(listing, { of, page: 0 });
  const first = listing.page * ROWS_ON_A_PAGE;
  const designs = sortedSelection().slice(first, first + ROWS_ON_A_PAGE);
  const body = byId("table").tBodies[0];
  const focused = [...body.rows].findIndex((row) => row.contains(document.activeElement));
  body.replaceChildren(...designs.map((design) => tableRow(design, designs)));
  body.rows[focused]?.querySelector("input").focus({ preventScroll: true });
  const last = first + designs.length;
  byId("shown").textContent = last ? `${counted(first + 1)} to ${counted(last)} of ${counted(state.selected.length)}` : "No design lies within these ranges.";
  byId("previous").disabled = !first;
  byId("next").disabled = last >= state.selected.length;
  // It never shrinks, or the page would jump while a limit is typed.
  byId("table-frame").style.minHeight = `${byId("table-frame").offsetHeight}px`;
}

function setUpTable() {
  const names = BY_ROLE.map((column) => sortingHeader(column, column.name, roleNote(column)));
  byId("table").tHead.append(
    element("tr", {}, sortingHeader(undefined, "row"), element("th"), ...names),
    element("tr", {}, element("th"), element("th"), ...BY_ROLE.map(limitsHeader)),
  );
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).onclick = () => {
      listing.page += step;
      byId("table-frame").scrollTop = 0;
      drawTable();
    };
  }
  views.push(drawTable);
}
