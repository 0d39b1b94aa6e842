// The designs, and how their values are shown. A design is an index into each column's values;
// the front comes first. Users' text enters the page only as text nodes.

const byId = (id) => document.getElementById(id);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const COLUMNS = DATA.columns;
const inRole = (role) => COLUMNS.filter((column) => column.role === role);
const OBJECTIVES = inRole("objective");
const CONSTRAINTS = inRole("constraint");
const BY_ROLE = ["objective", "variable", "constraint", "samples", "other"].flatMap(inRole); // An error stands with its mean.
const FRONT = [...DATA.rows.keys()].slice(0, DATA.size);
const OTHERS = [...DATA.rows.keys()].slice(DATA.size);

const HAS_ENDS = FRONT.length > 1 && DATA.feasible[0];

const RAMP = ["#3b2f80", "#39458f", "#33599a", "#2b6ca0", "#237ea3", "#1f8fa2", "#27a09d", "#3fb095", "#62bf8a", "#8bcb80"];
const CATEGORIES = ["#33599a", "#3fb095", "#c9a227", "#8d6bb8", "#58b4dd", "#96613d", "#e08fb5", "#6b7a2a"];
const PICK_COLOURS = ["#e8590c", "#c2185b", "#1c2430", "#9c36b5", "#a07400", "#087f5b"];
const GREY = "#b4bbc6";

const badge = ({ letter, colour }) => element("span", { className: "letter", style: `background: ${colour}` }, letter);

// As people type numbers, and unlike those that a search finds. Such a column is never rounded.
const isShort = (value) => Number.isSafeInteger(value) || (Math.abs(value) < 1e10 && Math.round(value * 1e4) / 1e4 === value);

// An axis spans the front. Other designs widen an output's axis only a little: some lie far away.
function measure(column) {
  const sorted = (designs) => Float64Array.from(designs, (design) => column.values[design]).filter(Number.isFinite).sort();
  const [own, others] = [sorted(FRONT), sorted(OTHERS)];
  let [low, high] = [own[0] ?? others[0] ?? 0, own.at(-1) ?? others.at(-1) ?? 0];
  column.onFront = [low, high];
  column.isWhole = own.every(Number.isInteger) && others.every(Number.isInteger) && high - low < 1e6;
  column.isShort = own.every(isShort) && others.every(isShort);
  column.hasEmpty = column.values.some(Number.isNaN);
  column.isLog = !column.labels && low > 0 && high > 1000 * low && own[own.length >> 1] < high / 30;
  column.digits = Math.min(15, 5 + Math.max(0, Math.floor(Math.log10(Math.abs(high) / (high - low || Infinity)))) || 5);
  if (column.labels) [low, high] = [0, column.labels.length - 1];
  else if (others.length && !column.isLog) {
    const [room, tail] = [column.role === "variable" ? Infinity : (high - low) / 4 || Infinity, Math.floor(others.length / 50)];
    low = Math.min(low, Math.max(others[tail], low - room));
    high = Math.max(high, Math.min(others.at(-1 - tail), high + room));
  }
  const margin = column.labels ? 0.25 : low < high ? 0 : Math.abs(low) / 10 || 1;
  column.extent = [low - margin, high + margin];
}

// From a value to its share of the way along the axis, and back.
function shareOf(column, value, [low, high] = column.extent) {
  return column.isLog ? Math.log(Math.max(value, 0) / low) / Math.log(high / low) : (value - low) / (high - low);
}

function valueAt({ isLog, extent: [low, high] }, share) {
  return isLog ? low * (high / low) ** share : low + share * (high - low);
}

// Every digit. A long whole number, such as a part's, gets no exponent.
function written(column, value) {
  const size = Math.abs(value);
  return (size && (size < 1e-4 || size >= (column.isShort ? 1e15 : 1e9)) ? value.toExponential() : String(value)).replace(/^-/, "−");
}

// A variable may be inactive in a design, and a file may leave a cell blank.
const isEmpty = ({ labels }, value) => Number.isNaN(value) || labels?.[value] === "";
const rounded = (value, digits) => Number(value.toPrecision(digits));

// Rounded without a mark, as suits a tick.
function shown(column, value, digits = column.digits) {
  if (isEmpty(column, value)) return "(empty)";
  return column.labels ? column.labels[value] : written(column, rounded(value, digits));
}

// With the digits that tell it from the other `values`, and with ≈ if those are not all it has.
function shownAmong(column, value, values) {
  if (isEmpty(column, value)) return "–";
  if (column.labels || !Number.isFinite(value)) return shown(column, value);
  const near = values.filter((other) => other !== value && Math.abs(other - value) <= Math.abs(value) / 1000);
  const wholeDigits = Math.abs(value) < 1e9 ? Math.ceil(Math.log10(Math.abs(value))) : 0;
  let digits = column.isShort ? 17 : Math.max(column.digits, wholeDigits);
  while (digits < 17 && near.some((other) => rounded(other, digits) === rounded(value, digits))) digits += 1;
  return (rounded(value, digits) === value ? "" : "≈") + shown(column, value, digits);
}

// A design's value, beside those of some others. A mean goes to the second digit of its standard error.
function shownFor(column, design, beside) {
  const [value, error] = [column.values[design], COLUMNS[column.error]?.values[design]];
  if (!(error >= 0)) return shownAmong(column, value, beside.map((other) => column.values[other]));
  const [size, spread] = [value, error].map((number) => Math.floor(Math.log10(Math.abs(number))));
  const digits = Number.isFinite(size - spread) ? Math.min(Math.max(2 + size - spread, 1), 15) : column.digits;
  return `${shown(column, value, digits)} ± ${shown({}, error, 2)}`;
}

const counted = (number) => number.toLocaleString("en");
const shortened = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
const isLogged = (design) => DATA.areOthersLogged && design >= DATA.size;
const nameOf = (design) => `${isLogged(design) ? "Log row" : "Row"} ${DATA.rows[design]}`;

function roleNote(column) {
  const text = column.role === "objective" ? (column.maximize ? "↑ higher is better" : "↓ lower is better") : { constraint: "met if ≤ 0", variable: "variable", samples: "in each mean" }[column.role];
  return element("small", { className: column.role }, text ?? "output");
}

function constraintState(column, design) {
  if (column.role !== "constraint") return "";
  return column.values[design] > 0 ? "broken" : column.unsure.has(design) ? "unsure" : column.active.has(design) ? "active" : "";
}

function marksOf(design) {
  const marks = design === DATA.knee ? ["★ knee"] : [];
  for (const column of OBJECTIVES) if (HAS_ENDS && column.end === design) marks.push(`◆ best ${column.name}`);
  if (!DATA.feasible[design]) marks.push("infeasible");
  else if (design >= DATA.size) marks.push("off the front");
  return marks;
}

function constraintMarks(design) {
  return Object.entries({ broken: "broken", unsure: "not surely met", active: "active" }).flatMap(([kind, words]) => {
    const names = CONSTRAINTS.filter((column) => constraintState(column, design) === kind).map(({ name }) => name);
    return names.length ? [`${words}: ${names.join(", ")}`] : [];
  });
}

function cell(column, design, beside) {
  const value = column.values[design];
  const className = constraintState(column, design);
  const whole = shown(column, value, 17);
  const [, mark, text] = shownFor(column, design, beside).match(/^(≈?)(.*)/s);
  return element("td", { className, title: `${whole} ${className}` }, mark && element("span", { className: "rounded" }, mark), text);
}

// Both plots draw one trace for each colour.
function byColour(designs) {
  const column = state.colour;
  const isCategorical = column.labels?.length <= CATEGORIES.length;
  const groups = [...(isCategorical ? CATEGORIES : RAMP), GREY].map((colour) => ({ colour, designs: [] }));
  for (const design of designs) {
    const value = column.values[design];
    const step = Math.min(RAMP.length - 1, Math.floor(RAMP.length * shareOf(column, value, column.onFront)) || 0);
    groups.at(Number.isFinite(value) ? (isCategorical ? value : step) : -1).designs.push(design);
  }
  return groups.filter((group) => group.designs.length);
}

function evenly(designs, most) {
  if (designs.length <= most) return designs;
  return Array.from({ length: most }, (_, i) => designs[Math.round((i * (designs.length - 1)) / (most - 1))]);
}
