// Parallel coordinates. Plotly's own need WebGL, so these are plain lines under axes of HTML.

const MOST_LINES = 1000;
const MOST_GREY_LINES = 250;
const FIRST_AXES = Math.max(12, OBJECTIVES.length + 4);
const axes = new Set([...OBJECTIVES, ...inRole("variable")].slice(0, FIRST_AXES));
const shownAxes = () => BY_ROLE.filter((column) => axes.has(column));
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
  if (!brush.hidden) cover(...state.ranges.get(column).map((end) => shareOf(column, end)));
  const ticks = ticksOf(column).map((tick) =>
    element("span", { className: "tick", style: `bottom: ${100 * shareOf(column, tick)}%` }, shown(column, tick)),
  );
  const track = element("div", { className: "track" }, ...ticks, brush);
  track.onpointerdown = (down) => {
    const { bottom, height } = track.getBoundingClientRect();
    const shares = (event) => [down, event].map(({ clientY }) => (bottom - clientY) / height);
    track.setPointerCapture(down.pointerId);
    track.onpointermove = (move) => {
      brush.hidden = false;
      cover(...shares(move));
    };
    track.onpointerup = (up) => {
      if (Math.abs(up.clientY - down.clientY) < 3) narrow(column);
      else narrowByHand(column, ...shares(up).map((share) => valueAt(column, share)));
      update();
    };
  };
  return element("div", { className: "axis" }, element("b", { title: column.name }, column.name), roleNote(column), track);
}

function drawParallel() {
  const columns = shownAxes();
  const lines = (designs, color, width) => ({
    x: designs.flatMap(() => [...columns.keys(), null]),
    y: designs.flatMap((design) => [...columns.map((column) => shareOf(column, column.values[design])), null]),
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
    ...picked().flatMap(({ design, colour }) => [lines([design], "white", 5), lines([design], colour, 2.5)]),
  ];
  byId("parallel").style.minWidth = `${96 * columns.length}px`;
  const { clientWidth: width, clientHeight: height } = byId("lines");
  const overhang = 10 / (height - 20); // The axes end 10 pixels inside the plot.
  const layout = {
    xaxis: { visible: false, range: [-0.5, columns.length - 0.5] },
    yaxis: { visible: false, range: [-overhang, 1 + overhang] },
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
      if (target.checked) axes.add(column);
      else axes.delete(column);
      drawParallel();
    };
    byId("axis-choice").append(element("label", {}, element("input", { type: "checkbox", checked: axes.has(column), onchange }), " ", column.name));
  }
  Plotly.newPlot("lines", [], {}, { staticPlot: true });
  addEventListener("resize", drawParallel);
  views.push(drawParallel);
}
