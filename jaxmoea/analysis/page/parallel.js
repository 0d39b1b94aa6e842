// Parallel coordinates. Plotly's own need WebGL, so these are plain lines under axes of HTML.

const MOST_LINES = 1000;
const MOST_GREY_LINES = 250;
const EMPTY_SHARE = -0.1; // A line passes below an axis on which its design has no value.
const shownAxes = () => BY_ROLE.filter((column) => state.axes.has(column));
const heightOf = (column, value) => (Number.isNaN(value) ? EMPTY_SHARE : shareOf(column, value));
const clamped = (share) => Math.min(Math.max(share, 0), 1);

function ticksOf(column) {
  if (column.labels) return evenly([...column.labels.keys()], 8);
  const [low, high] = column.extent;
  if (column.isLog) {
    const first = Math.ceil(Math.log10(low));
    return evenly(Array.from({ length: Math.floor(Math.log10(high)) - first + 1 }, (_, i) => 10 ** (first + i)), 6);
  }
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const round = [1, 2, 5, 10].map((factor) => factor * power).find((step) => (high - low) / step <= 6);
  const step = column.isWhole ? Math.max(round, 1) : round;
  return Array.from({ length: 7 }, (_, i) => (Math.ceil(low / step) + i) * step).filter((tick) => tick <= high);
}

function axisOf(column) {
  const brush = element("div", { className: "brush", hidden: !state.ranges.has(column) });
  const cover = (...shares) => {
    brush.style.bottom = `${100 * clamped(Math.min(...shares))}%`;
    brush.style.top = `calc(${100 - 100 * clamped(Math.max(...shares))}% - 3px)`;
  };
  if (!brush.hidden) cover(...rangeOf(column).slice(0, 2).map((end) => shareOf(column, end)));
  const ticks = [...ticksOf(column), ...(column.hasEmpty ? [NaN] : [])].map((tick) =>
    element("span", { className: "tick", style: `bottom: ${100 * heightOf(column, tick)}%` }, shown(column, tick)),
  );
  const track = element("div", { className: "track" }, ...ticks, brush);
  track.onpointerdown = (down) => {
    if (down.pointerType === "touch" || down.button) return; // A finger scrolls.
    const { bottom, height } = track.getBoundingClientRect();
    const shares = (event) => [down, event].map(({ clientY }) => (bottom - clientY) / height);
    track.setPointerCapture(down.pointerId);
    track.onpointermove = (move) => {
      brush.hidden = false;
      cover(...shares(move));
    };
    track.onpointerup = (up) => {
      if (Math.abs(up.clientY - down.clientY) < 3) setRange(column);
      else narrowByHand([column, shares(up).map((share) => valueAt(column, share))]);
      update();
    };
    track.onpointercancel = drawParallel;
  };
  return element("div", { className: "axis" }, element("b", { title: column.name }, column.name), roleNote(column), track);
}

function drawParallel() {
  const columns = shownAxes();
  const lines = (designs, color, width) => ({
    x: designs.flatMap(() => [...columns.keys(), null]),
    y: designs.flatMap((design) => [...columns.map((column) => heightOf(column, column.values[design])), null]),
    mode: "lines",
    line: { color, width, simplify: false },
  });
  const drawn = evenly(state.selected, MOST_LINES);
  const chosen = new Set(state.selected);
  const opacity = drawn.length > 400 ? "40" : drawn.length > 40 ? "80" : "d0";
  const traces = [
    lines(evenly(state.behind, MOST_GREY_LINES), `${GREY}28`, 1),
    lines(evenly(FRONT.filter((design) => !chosen.has(design)), MOST_GREY_LINES), "#cfdcee70", 1),
    ...byColour(drawn).map(({ colour, designs }) => lines(designs, colour + opacity, 1)),
    ...compared().flatMap(({ design, colour }) => [lines([design], "white", 5), lines([design], colour, 2.5)]),
  ];
  byId("parallel").style.minWidth = `${96 * columns.length}px`;
  const { clientWidth: width, clientHeight: height } = byId("lines");
  const [below, above] = [32, 10].map((pixels) => pixels / (height - 42)); // From the axes' ends to the plot's.
  const layout = {
    xaxis: { visible: false, range: [-0.5, columns.length - 0.5] },
    yaxis: { visible: false, range: [-below, 1 + above] },
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    width,
    height,
  };
  Plotly.react("lines", traces, layout);
  byId("axes").replaceChildren(...columns.map(axisOf));
  byId("axis-count").textContent = `${columns.length} of ${BY_ROLE.length}`;
  byId("lines-note").textContent =
    drawn.length < state.selected.length ? `${counted(drawn.length)} of the ${counted(state.selected.length)} selected designs are drawn.` : "";
}

function setUpParallel() {
  for (const column of BY_ROLE) {
    const onchange = ({ target }) => {
      if (target.checked) state.axes.add(column);
      else state.axes.delete(column);
      update();
    };
    const box = element("input", { type: "checkbox", autocomplete: "off", onchange });
    byId("axis-choice").append(element("label", {}, box, " ", column.name));
    views.push(() => (box.checked = state.axes.has(column)));
  }
  Plotly.newPlot("lines", [], {}, { staticPlot: true });
  addEventListener("resize", drawParallel);
  views.push(drawParallel);
}
