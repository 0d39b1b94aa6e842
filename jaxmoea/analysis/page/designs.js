// The designs, what the reader has chosen, and how values are shown. A design is an index into
// each column's values; the front comes first. Users' text enters the page only as text nodes.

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

const state = {
  ranges: new Map(), // From a column to its least and greatest value.
  picks: PICK_COLOURS.map(() => null), // A design keeps its place, and so its letter and colour.
  across: OBJECTIVES[0],
  up: BY_ROLE[1] ?? OBJECTIVES[0],
  colour: OBJECTIVES[2] ?? OBJECTIVES[0],
  showOthers: true,
  selected: [],
  behind: [],
};
const views = [];

function update() {
  const ranges = [...state.ranges];
  const isWithin = (design) => ranges.every(([{ values }, [low, high]]) => low <= values[design] && values[design] <= high);
  state.selected = FRONT.filter(isWithin);
  state.behind = state.showOthers ? OTHERS.filter(isWithin) : [];
  for (const draw of views) draw();
}

function narrow(column, low = -Infinity, high = Infinity) {
  if (low === -Infinity && high === Infinity) state.ranges.delete(column);
  else state.ranges.set(column, [low, high]);
}

// A dragged range, with no more digits than a hand can mean.
function narrowByHand(column, ...ends) {
  const [low, high] = ends.sort((a, b) => a - b);
  const [least, greatest] = column.extent;
  const round = (value) => {
    const step = (column.isLog ? value : greatest - least) / 1000;
    const digits = Math.ceil(Math.log10(Math.abs(value) / Math.min(step, (high - low) / 20 || step)));
    return Number(value.toPrecision(Math.min(Math.max(digits, 1), 15)));
  };
  if (column.isWhole) narrow(column, Math.ceil(low), Math.floor(high));
  else narrow(column, round(low), round(high));
}

function togglePick(design) {
  const place = state.picks.indexOf(design);
  const free = state.picks.indexOf(null);
  if (place >= 0) state.picks[place] = null;
  else state.picks[free >= 0 ? free : state.picks.length - 1] = design;
  update();
}

const picked = () =>
  state.picks
    .map((design, place) => ({ design, letter: "ABCDEF"[place], colour: PICK_COLOURS[place] }))
    .filter(({ design }) => design !== null);

const badge = ({ letter, colour }) => element("span", { className: "letter", style: `background: ${colour}` }, letter);

// An axis spans the front. Other designs widen an output's axis only a little: some lie far away.
function measure(column) {
  const sorted = (designs) => Float64Array.from(designs, (design) => column.values[design]).filter(Number.isFinite).sort();
  const [own, others] = [sorted(FRONT), sorted(OTHERS)];
  let [low, high] = [own[0] ?? others[0] ?? 0, own.at(-1) ?? others.at(-1) ?? 0];
  column.onFront = [low, high];
  column.isWhole = own.every(Number.isInteger) && others.every(Number.isInteger) && high - low < 1e6;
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

function shown(column, value, digits = column.digits) {
  if (Number.isNaN(value)) return "–";
  if (column.labels) return column.labels[value];
  const rounded = column.isWhole ? value : Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return (size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded)).replace(/^-/, "−");
}

// A mean goes to the second digit of its standard error.
function shownFor(column, design) {
  const [value, error] = [column.values[design], COLUMNS[column.error]?.values[design]];
  if (!(error >= 0)) return shown(column, value);
  const [size, spread] = [value, error].map((number) => Math.floor(Math.log10(Math.abs(number))));
  const digits = Number.isFinite(size - spread) ? Math.min(Math.max(2 + size - spread, 1), 15) : column.digits;
  return `${shown(column, value, digits)} ± ${shown({}, error, 2)}`;
}

const counted = (number) => number.toLocaleString("en");
const nameOf = (design) => (DATA.rows[design] < 0 ? "Off the front" : `Row ${DATA.rows[design]}`);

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
  return marks;
}

function constraintMarks(design) {
  return Object.entries({ broken: "broken", unsure: "not surely met", active: "active" }).flatMap(([kind, words]) => {
    const names = CONSTRAINTS.filter((column) => constraintState(column, design) === kind).map(({ name }) => name);
    return names.length ? [`${words}: ${names.join(", ")}`] : [];
  });
}

function cell(column, design) {
  const value = column.values[design];
  const className = constraintState(column, design);
  return element("td", { className, title: `${column.labels?.[value] ?? value} ${className}` }, shownFor(column, design));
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
