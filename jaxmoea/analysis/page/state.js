// What the reader has chosen. The browser keeps it between visits, and a saved copy carries it.

const state = {}; // As `adopt` fills it, and with the designs that `draw` finds in the ranges.
const views = [];

// A state as JSON holds it: a column is its place in COLUMNS, and an open end is null.
function firstState() {
  const place = (column) => COLUMNS.indexOf(column ?? OBJECTIVES[0]);
  return {
    ranges: [],
    zoomed: [],
    plotted: [OBJECTIVES[0], BY_ROLE[1], OBJECTIVES[2]].map(place),
    axes: [...OBJECTIVES, ...inRole("variable")].slice(0, Math.max(12, OBJECTIVES.length + 4)).map(place),
    showOthers: true,
    sorted: [-1, 1],
    picks: null,
    notes: [],
  };
}

function plainState(notes = state.notes) {
  const place = (column) => COLUMNS.indexOf(column);
  const byPlace = (map) => [...map].map(([column, value]) => [place(column), value]);
  return {
    ranges: byPlace(state.ranges),
    zoomed: byPlace(state.zoomed),
    plotted: [state.across, state.up, state.colour].map(place),
    axes: [...state.axes].map(place),
    showOthers: state.showOthers,
    sorted: [place(state.sortedBy), state.sortSign],
    picks: state.picks,
    notes: [...notes],
  };
}

function adopt({ ranges, zoomed, plotted, axes, showOthers, sorted, picks, notes }) {
  state.ranges = new Map(ranges.map(([place, [low, high, keepsEmpty]]) => [COLUMNS[place], [low ?? -Infinity, high ?? Infinity, keepsEmpty]]));
  state.zoomed = new Map(zoomed.map(([place, inView]) => [COLUMNS[place], inView]));
  [state.across, state.up, state.colour] = plotted.map((place) => COLUMNS[place]);
  state.axes = new Set(axes.map((place) => COLUMNS[place]));
  state.showOthers = showOthers;
  [state.sortedBy, state.sortSign] = [COLUMNS[sorted[0]], sorted[1]];
  state.picks = picks; // Null before the first. A design keeps its place, and so its letter and colour.
  state.notes = new Map(notes); // By design. A note outlives its pick, which a slip may have removed.
}

const FILE_STATE = JSON.stringify(JSON.parse(byId("state").textContent) ?? firstState());
// Not the file's name: it may be written anew with other designs, or replaced by another copy.
const STORAGE_KEY = `jaxmoea ${DIGEST} ${FILE_STATE}`;

const visibleState = () => JSON.stringify(plainState([...state.notes].filter(([design]) => state.picks?.includes(design))));
const drawRevert = () => (byId("revert").disabled = visibleState() === FILE_STATE);

// A notebook's frame has no storage, and a browser may refuse it. A copy can still be saved.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    byId("not-kept").hidden = false;
  }
}

function keep() {
  const text = JSON.stringify(plainState());
  withStorage((storage) => (text === FILE_STATE ? storage.removeItem(STORAGE_KEY) : storage.setItem(STORAGE_KEY, text)));
  drawRevert();
}

function restore() {
  adopt(JSON.parse(withStorage((storage) => storage.getItem(STORAGE_KEY)) ?? FILE_STATE));
  draw();
}

function revert() {
  const notes = state.notes;
  adopt(JSON.parse(FILE_STATE));
  for (const [design, note] of notes) if (!state.picks?.includes(design)) state.notes.set(design, note);
  update();
}

function isWithin(design) {
  for (const [{ values }, [low, high, keepsEmpty]] of state.ranges) {
    if (!(Number.isNaN(values[design]) ? keepsEmpty : low <= values[design] && values[design] <= high)) return false;
  }
  return true;
}

function draw() {
  state.selected = FRONT.filter(isWithin);
  state.behind = state.showOthers ? OTHERS.filter(isWithin) : [];
  for (const view of views) view();
}

function update() {
  keep();
  draw();
}

const rangeOf = (column) => state.ranges.get(column) ?? [-Infinity, Infinity, false];

function setRange(column, low = -Infinity, high = Infinity, keepsEmpty = false) {
  if (low === -Infinity && high === Infinity) state.ranges.delete(column);
  else state.ranges.set(column, [low, high, keepsEmpty]);
}

// A dragged range, with no more digits than a hand can mean.
function roundedRange(column, ends) {
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const [least, greatest] = column.extent;
  const round = (value) => {
    const step = (column.isLog ? value : greatest - least) / 1000;
    const digits = Math.ceil(Math.log10(Math.abs(value) / Math.min(step, (high - low) / 20 || step)));
    return rounded(value, Math.min(Math.max(digits, 1), 15));
  };
  return column.isWhole ? [Math.ceil(low), Math.floor(high)] : [round(low), round(high)];
}

// Each drag is a column and two ends. It never loosens a limit, and does nothing outside of them.
function narrowByHand(...drags) {
  const before = new Map(state.ranges);
  for (const [column, ends] of drags) {
    const [[low, high], [least, greatest]] = [roundedRange(column, ends), rangeOf(column)];
    setRange(column, Math.max(low, least), Math.min(high, greatest));
  }
  if (drags.map(([column]) => rangeOf(column)).some(([low, high]) => low > high)) state.ranges = before;
}

function togglePick(design) {
  const picks = (state.picks ??= PICK_COLOURS.map(() => null));
  const [place, free] = [picks.indexOf(design), picks.indexOf(null)];
  if (place >= 0) picks[place] = null;
  else picks[free >= 0 ? free : picks.length - 1] = design;
  update();
}

// The reader's picks; or before the first, the knee and the ends that lie within the ranges.
function compared() {
  const marked = new Set([DATA.knee ?? OBJECTIVES[0].end, ...OBJECTIVES.slice(0, 2).map(({ end }) => end)]);
  return (state.picks ?? [...marked].filter(isWithin))
    .map((design, place) => ({ design, letter: "ABCDEF"[place], colour: PICK_COLOURS[place] }))
    .filter(({ design }) => design !== null);
}

const picked = () => (state.picks ? compared() : []);
