// The scatter plot of any two columns. It needs no WebGL, which remote desktops often lack.

const MOST_DOTS = 2500;
const MOST_PALE_DOTS = 1000;

// Plotly reads tags and entities in its labels.
const asPlotText = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

// The upright title is turned, and its arrow with it.
function scatterAxis(column) {
  const better = column.maximize ? "higher is better →" : "← lower is better";
  const note = column.role === "objective" ? `   <span style="fill:#1f5fbf;font-size:11px">${better}</span>` : "";
  const inView = state.zoomed.get(column) ?? [-0.05, 1.07].map((share) => valueAt(column, share));
  const largest = Math.max(...inView.map(Math.abs));
  const ticks = column.labels && evenly([...column.labels.keys()], 12);
  return {
    title: { text: `<b>${asPlotText(shortened(column.name, 36))}</b>${note}`, font: { size: 13 }, standoff: 8 },
    type: column.isLog ? "log" : "linear",
    range: inView.map((end) => (column.isLog ? Math.log10(end) : end)),
    ...(ticks && { tickvals: ticks, ticktext: ticks.map((tick) => asPlotText(shortened(shown(column, tick), 18))) }),
    automargin: true,
    exponentformat: column.isLog || largest >= 1e7 || largest < 1e-3 ? "e" : "none",
    gridcolor: "#edf0f3",
    zeroline: column.role === "constraint",
  };
}

function dots(designs, marker) {
  const [x, y] = [state.across, state.up].map(({ values }) => designs.map((design) => values[design]));
  return { mode: "markers", x, y, customdata: designs, marker, hoverinfo: "none" };
}

function errorBars(designs) {
  const bars = ({ error }) => COLUMNS[error] && { array: designs.map((design) => COLUMNS[error].values[design]), color: "#8794a3", thickness: 1, width: 0 };
  return { ...dots(designs, { opacity: 0 }), hoverinfo: "skip", error_x: bars(state.across), error_y: bars(state.up) };
}

const hasActive = (design) => CONSTRAINTS.some((column) => constraintState(column, design) === "active");
const symbolOf = (design) => (!DATA.feasible[design] ? "x" : hasActive(design) ? "square" : "circle");

// Of designs that lie on one spot, one is drawn. The spots grow until there are few enough.
function visible(designs, most) {
  const places = [state.across, state.up].map((column) => {
    const inView = state.zoomed.get(column) ?? column.extent;
    return designs.map((design) => Math.min(Math.max(shareOf(column, column.values[design], inView), -0.1), 1.1));
  });
  // In the front's own order, the same corner of each spot would win, and the dots form a lattice.
  const order = designs.map((_, i) => (i * 1_000_003) % designs.length);
  let drawn = designs;
  for (let spots = 300; drawn.length > most; spots *= 0.8) {
    const spot = (i) => Math.round(spots * places[0][i]) * 1000 + Math.round(0.5 * spots * places[1][i]);
    drawn = [...new Map(order.map((i) => [spot(i), designs[i]])).values()];
  }
  return drawn;
}

function drawScatter() {
  const chosen = new Set(state.selected);
  const placed = state.selected.filter((design) => [state.across, state.up].every(({ values }) => !Number.isNaN(values[design])));
  const drawn = visible(placed, MOST_DOTS);
  const size = drawn.length > 1000 ? 5 : 7;
  const outline = { color: "#1c2430", width: 1.2 };
  const ends = HAS_ENDS ? OBJECTIVES.map((column) => column.end) : [];
  const traces = [
    dots(visible(state.behind, MOST_PALE_DOTS), { color: GREY, size: 3.5, opacity: 0.45 }),
    dots(visible(FRONT.filter((design) => !chosen.has(design)), MOST_PALE_DOTS), { color: "#cfdcee", size }),
    ...(inRole("samples").length ? [errorBars(drawn)] : []),
    ...byColour(drawn).map(({ colour, designs }) => dots(designs, { color: colour, size, symbol: designs.map(symbolOf), line: { width: 0 } })),
    dots(ends, { symbol: "diamond", size: 10, color: "white", line: outline }),
    dots(DATA.knee === null ? [] : [DATA.knee], { symbol: "star", size: 15, color: "#ffd43b", line: outline }),
    ...compared().map(({ design, colour }) => dots([design], { symbol: "circle-open", size: 22, color: colour, line: { width: 2 } })),
  ];
  const position = (column, design) => (column.isLog ? Math.log10(column.values[design]) : column.values[design]);
  const annotations = compared()
    .map(({ design, letter, colour }) => ({
      x: position(state.across, design),
      y: position(state.up, design),
      text: `<b>${letter}</b>`,
      font: { color: colour, size: 13 },
      showarrow: false,
      xshift: 17,
      yshift: 13,
    }))
    .filter(({ x, y }) => Number.isFinite(x + y));
  const layout = {
    xaxis: scatterAxis(state.across),
    yaxis: scatterAxis(state.up),
    annotations,
    selections: [],
    dragmode: byId("scatter").layout?.dragmode ?? "select",
    hovermode: "closest",
    showlegend: false,
    margin: { l: 56, r: 8, t: 24, b: 44 },
    separators: ".\u202f", // A limit can be typed as a tick reads: 120,000 may mean 120.
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#1c2430" },
  };
  Plotly.react("scatter", traces, layout);
  drawColourKey();
  const notes = [
    placed.length < state.selected.length && `Empty on an axis, and so not drawn: ${counted(state.selected.length - placed.length)}.`,
    drawn.length < placed.length && "Zoom in for more dots.",
  ];
  byId("dots-note").textContent = notes.filter(Boolean).join(" ");
}

function drawColourKey() {
  const column = state.colour;
  const swatch = (background, className = "") => element("i", { className: `swatch ${className}`, style: `background: ${background}` });
  const [low, high] = column.onFront.map((value) => shownAmong(column, value, column.onFront));
  const key =
    column.labels?.length <= CATEGORIES.length
      ? column.labels.map((_, i) => element("span", {}, swatch(CATEGORIES[i]), shown(column, i)))
      : [element("span", {}, low, swatch(`linear-gradient(to right, ${RAMP})`, "ramp"), high)];
  if (column.hasEmpty) key.push(element("span", {}, swatch(GREY), shown(column, NaN)));
  byId("colours").replaceChildren(element("b", {}, shortened(column.name, 24)), ...key);
}

function showTip({ points: [{ customdata: design }], event }) {
  const columns = [...new Set([state.across, state.up, ...inRole("samples"), ...BY_ROLE])].slice(0, 12);
  const tip = byId("tip");
  tip.replaceChildren(
    element("b", {}, [nameOf(design), ...marksOf(design), ...constraintMarks(design)].join(" · ")),
    ...columns.map((column) => element("div", {}, element("span", {}, column.name), shownFor(column, design, FRONT))),
  );
  tip.hidden = false;
  tip.style.left = `${Math.max(Math.min(event.clientX + 16, innerWidth - tip.offsetWidth - 8), 0)}px`;
  tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 8)}px`;
}

function setUpScatter() {
  for (const key of ["across", "up", "colour"]) {
    const select = byId(key);
    select.append(...BY_ROLE.map(({ name }) => element("option", {}, name)));
    views.push(() => (select.selectedIndex = BY_ROLE.indexOf(state[key])));
    select.onchange = () => {
      state[key] = BY_ROLE[select.selectedIndex];
      update();
    };
  }
  const symbols = [
    DATA.knee !== null && "★ knee",
    HAS_ENDS && "◆ end",
    FRONT.some((design) => symbolOf(design) === "square") && "■ a constraint is active",
    !DATA.feasible[0] && "✖ infeasible",
  ];
  byId("symbols").append(...symbols.filter(Boolean).map((text) => element("span", {}, text)));
  if (OTHERS.length) {
    const onchange = ({ target }) => {
      state.showOthers = target.checked;
      update();
    };
    const box = element("input", { id: "others", type: "checkbox", autocomplete: "off", onchange });
    byId("symbols").append(element("label", {}, box, "other designs, in grey"));
    views.push(() => (box.checked = state.showOthers));
  }

  const plot = byId("scatter");
  const click = () => {
    state.zoomed.clear();
    update();
  };
  const home = { name: "home", title: "Show the whole front", icon: Plotly.Icons.home, click };
  const modeBarButtons = [["select2d", "zoom2d", "pan2d", "zoomOut2d", home, "toImage"]];
  // Given only here: a configuration that differs between two redraws sets Plotly looping.
  Plotly.newPlot(plot, [], {}, { responsive: true, displaylogo: false, showTips: false, doubleClick: false, modeBarButtons });
  // Plotly would take a swipe for a drag. A tap still reaches it, as a click.
  plot.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
  addEventListener("scroll", () => (byId("tip").hidden = true));
  plot.on("plotly_hover", showTip);
  plot.on("plotly_unhover", () => (byId("tip").hidden = true));
  // Plotly is still at work on the event when it tells of it, so the plot is redrawn afterwards.
  plot.on("plotly_click", ({ points }) => setTimeout(togglePick, 0, points[0].customdata));
  plot.on("plotly_selected", (event) => {
    if (!event?.range) return;
    narrowByHand([state.across, event.range.x], [state.up, event.range.y]);
    setTimeout(update);
  });
  plot.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.includes("axis."))) return;
    for (const [column, axis] of [[state.across, "xaxis"], [state.up, "yaxis"]]) {
      if (`${axis}.range[0]` in change) state.zoomed.set(column, plot.layout[axis].range.map((end) => (column.isLog ? 10 ** end : end)));
    }
    setTimeout(update);
  });
  views.push(drawScatter);
}
