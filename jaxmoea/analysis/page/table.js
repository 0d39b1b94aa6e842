// The table of the selected designs, and the picked ones side by side.

const ROWS_ON_A_PAGE = 50;
const GROUPS = { objective: "Objectives", variable: "Variables", constraint: "Constraints", samples: "Evaluations", other: "Other outputs" };
const listing = { column: null, sign: 1, page: 0, ranges: "" };
const limitFields = new Map();

// The selection in the table's order. A missing value comes last either way.
function sortedSelection() {
  const values = listing.column?.values ?? DATA.rows;
  const compare = (a, b) => Number.isNaN(values[a]) - Number.isNaN(values[b]) || listing.sign * (values[a] - values[b]);
  return [...state.selected].sort(compare);
}

function sortingHeader(column, name, ...notes) {
  const header = element("th");
  const onclick = () => {
    const sign = header.ariaSort ? -listing.sign : column?.maximize ? -1 : 1;
    Object.assign(listing, { column, sign, page: 0 });
    for (const other of header.parentNode.children) other.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    drawTable();
  };
  header.append(element("button", { title: name, onclick }, name), ...notes);
  return header;
}

// Fields that set a column's range, and show it when a plot has set it.
function limitsHeader(column) {
  const change = (...range) => {
    narrow(column, ...range);
    update();
  };
  if (column.labels) {
    const options = ["any", ...column.labels].map((label) => element("option", {}, label));
    const select = element("select", { ariaLabel: column.name }, ...options);
    select.onchange = () => (select.selectedIndex ? change(select.selectedIndex - 1, select.selectedIndex - 1) : change());
    limitFields.set(column, (range) => (select.selectedIndex = !range ? 0 : range[0] === range[1] ? range[0] + 1 : -1));
    return element("th", {}, select);
  }
  const fields = ["min", "max"].map((end) => element("input", { type: "number", step: "any", placeholder: end, ariaLabel: `${end} ${column.name}` }));
  for (const field of fields) field.onchange = () => change(...fields.map(({ value }) => (value === "" ? undefined : Number(value))));
  limitFields.set(column, (range) => fields.forEach((field, i) => (field.value = Number.isFinite(range?.[i]) ? range[i] : "")));
  return element("th", {}, ...fields);
}

function tableRow(design) {
  const pick = picked().find((each) => each.design === design);
  const marks = [...marksOf(design), ...constraintMarks(design)].join(" · ");
  const box = element("input", { type: "checkbox", checked: Boolean(pick), ariaLabel: `Compare ${nameOf(design)}` });
  return element(
    "tr",
    { className: pick ? "picked" : "", onclick: () => togglePick(design) },
    element("td", {}, box, DATA.rows[design]),
    element("td", { title: marks }, pick ? badge(pick) : "", element("small", {}, marks)),
    ...BY_ROLE.map((column) => cell(column, design)),
  );
}

function drawTable() {
  const ranges = [...state.ranges.values()].join();
  if (ranges !== listing.ranges) Object.assign(listing, { ranges, page: 0 });
  const first = listing.page * ROWS_ON_A_PAGE;
  const designs = sortedSelection().slice(first, first + ROWS_ON_A_PAGE);
  const body = byId("table").tBodies[0];
  const focused = [...body.rows].findIndex((row) => row.contains(document.activeElement));
  body.replaceChildren(...designs.map(tableRow));
  body.rows[focused]?.querySelector("input").focus({ preventScroll: true });
  const last = first + designs.length;
  byId("shown").textContent = last ? `${counted(first + 1)} to ${counted(last)} of ${counted(state.selected.length)}` : "No design lies within these ranges.";
  byId("previous").disabled = !first;
  byId("next").disabled = last >= state.selected.length;
  for (const [column, show] of limitFields) show(state.ranges.get(column));
}

function comparisonRow(column, designs) {
  const cells = designs.map((design) => cell(column, design));
  if (column.role === "objective" && designs.length > 1) {
    const values = designs.map((design) => column.values[design]);
    const best = (column.maximize ? Math.max : Math.min)(...values);
    cells.forEach((each, i) => each.classList.toggle("best", values[i] === best));
  }
  const arrow = column.role === "objective" ? element("small", { className: "objective" }, column.maximize ? "↑ " : "↓ ") : "";
  return element("tr", {}, element("th", { title: column.name }, arrow, column.name), ...cells);
}

function drawComparison() {
  const designs = picked().map(({ design }) => design);
  const headers = picked().map((pick) => {
    const remove = element("button", { title: "Remove from the comparison", onclick: () => togglePick(pick.design) }, badge(pick), "×");
    return element("th", {}, remove, ...[nameOf(pick.design), ...marksOf(pick.design)].map((mark) => element("small", {}, mark)));
  });
  const rows = Object.entries(GROUPS).flatMap(([role, heading]) => {
    const group = element("tr", { className: "group" }, element("th", { colSpan: designs.length + 1 }, heading));
    return inRole(role).length ? [group, ...inRole(role).map((column) => comparisonRow(column, designs))] : [];
  });
  byId("compare").replaceChildren(element("thead", {}, element("tr", {}, element("th"), ...headers)), element("tbody", {}, ...rows));
  byId("compare").hidden = byId("save-picked").disabled = !designs.length;
  byId("compare-hint").textContent = !designs.length
    ? "Click a design in the plot or the table to see it here."
    : state.picks.includes(null)
      ? `Green is the best of these.${CONSTRAINTS.length ? " Amber is active, and red is broken." : ""}`
      : "The comparison is full, so the next pick replaces the last.";
}

function setUpTables() {
  const names = BY_ROLE.map((column) => sortingHeader(column, column.name, roleNote(column)));
  byId("table").tHead.append(
    element("tr", {}, sortingHeader(null, "row"), element("th"), ...names),
    element("tr", {}, element("th"), element("th"), ...BY_ROLE.map(limitsHeader)),
  );
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).onclick = () => {
      listing.page += step;
      byId("table-frame").scrollTop = 0;
      drawTable();
    };
  }
  views.push(drawTable, drawComparison);
}
