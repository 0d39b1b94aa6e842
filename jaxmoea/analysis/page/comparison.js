// The picked designs side by side, and the reader's notes on them.

const GROUPS = { objective: "Objectives", variable: "Variables", constraint: "Constraints", samples: "Evaluations", other: "Other outputs" };

function comparisonRow(column, designs) {
  const cells = designs.map((design) => cell(column, design, designs));
  const rivals = designs.filter((design) => isWithin(design) && DATA.feasible[design] === DATA.feasible[0]);
  if (column.role === "objective" && rivals.length > 1) {
    const best = (column.maximize ? Math.max : Math.min)(...rivals.map((design) => column.values[design]));
    designs.forEach((design, i) => cells[i].classList.toggle("best", rivals.includes(design) && column.values[design] === best));
  }
  const arrow = column.role === "objective" ? element("small", { className: "objective" }, column.maximize ? "↑ " : "↓ ") : "";
  return element("tr", {}, element("th", { title: column.name }, arrow, column.name), ...cells);
}

function comparisonHeader(pick) {
  const [sign, title] = state.picks ? ["×", "Remove from the comparison"] : ["pick", "Pick this design"];
  const marks = [nameOf(pick.design), ...marksOf(pick.design), ...(isWithin(pick.design) ? [] : ["outside the ranges"])];
  const button = element("button", { title, onclick: () => togglePick(pick.design) }, badge(pick), sign);
  return element("th", {}, button, ...marks.map((mark) => element("small", {}, mark)));
}

function noteField(pick) {
  const oninput = ({ target: { value } }) => {
    if (value) state.notes.set(pick.design, value);
    else state.notes.delete(pick.design);
    keep();
  };
  const placeholder = `A note on ${nameOf(pick.design).toLowerCase()}`;
  const value = state.notes.get(pick.design) ?? "";
  return element("label", {}, badge(pick), element("textarea", { rows: 1, placeholder, ariaLabel: placeholder, autocomplete: "off", value, oninput }));
}

function comparisonHint(count) {
  if (!count) return "Click a design in the plot or the table to see it here.";
  if (!state.picks) return "The knee and the ends stand here until you pick a design of your own.";
  if (!state.picks.includes(null)) return "The comparison is full, so the next pick replaces the last.";
  return `Green is the best of these within the ranges.${CONSTRAINTS.length ? " Amber is active, and red is broken." : ""}`;
}

function drawComparison() {
  const designs = compared().map(({ design }) => design);
  const rows = Object.entries(GROUPS).flatMap(([role, heading]) => {
    const group = element("tr", { className: "group" }, element("th", {}, heading), element("td", { colSpan: designs.length }));
    return inRole(role).length ? [group, ...inRole(role).map((column) => comparisonRow(column, designs))] : [];
  });
  const header = element("tr", {}, element("th"), ...compared().map(comparisonHeader));
  byId("compare").replaceChildren(element("thead", {}, header), element("tbody", {}, ...rows));
  byId("notes").replaceChildren(...picked().map(noteField));
  byId("compare").hidden = byId("save-picked").disabled = byId("clear").disabled = !designs.length;
  byId("compare-hint").textContent = comparisonHint(designs.length);
}

function setUpComparison() {
  byId("clear").onclick = () => {
    state.picks = PICK_COLOURS.map(() => null);
    update();
  };
  byId("save-picked").onclick = () => saveCsv(compared().map(({ design }) => design), "picked.csv");
  views.push(drawComparison);
}
