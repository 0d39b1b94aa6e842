// The fields under the table's names. They set a column's range, and show it however it was set.

// As people type or paste numbers. NaN if it is none, or if it may be either of two, as 1,500 may.
function typedNumber(text) {
  const plain = text.replace(/[−–]/g, "-").replace(/^\s*≈/, "").trim().replace(/(?<=\d)[\s'’](?=\d{3}(?!\d))/g, "");
  const readings = [
    plain.replace(/^[+-]?[1-9]\d{0,2}(,\d{3})+(?=\.|$)/, (whole) => whole.replaceAll(",", "")),
    plain.replace(/^[+-]?[1-9]\d{0,2}(\.\d{3})+(?=,)/, (whole) => whole.replaceAll(".", "")).replace(",", "."),
  ];
  const numbers = new Set(readings.filter((each) => /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(each)).map(Number));
  const [number] = numbers;
  return numbers.size === 1 && Number.isFinite(number) ? number : NaN;
}

// About a hundredth of the axis, or on a logarithmic one a tenth of the value.
function stepOf(column, value) {
  const [low, high] = column.extent;
  const step = 10 ** Math.floor(Math.log10(column.isLog ? Math.max(value, low) / 10 : (high - low) / 50));
  return column.isWhole ? Math.max(step, 1) : step;
}

function labelField(column) {
  const options = ["any", ...column.labels.map((_, i) => shown(column, i))].map((label) => element("option", {}, label));
  const select = element("select", { ariaLabel: column.name, autocomplete: "off" }, ...options);
  select.onchange = () => {
    if (select.selectedIndex) setRange(column, select.selectedIndex - 1, select.selectedIndex - 1);
    else setRange(column);
    update();
  };
  views.push(() => {
    const [low, high] = rangeOf(column);
    select.selectedIndex = !state.ranges.has(column) ? 0 : low === high ? low + 1 : -1;
  });
  return [select];
}

function numberField(column, end) {
  const [word, open] = [["min", -Infinity], ["max", Infinity]][end];
  const field = element("input", { className: "limit", placeholder: word, ariaLabel: `${word} ${column.name}`, autocomplete: "off" });
  const limit = () => (Number.isNaN(typedNumber(field.value)) ? open : typedNumber(field.value));
  // At each key. Redrawing when the field is left would take away what the reader is clicking on.
  field.oninput = () => {
    setRange(column, ...rangeOf(column).with(end, limit()));
    update();
  };
  field.onkeydown = (event) => {
    const sign = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!sign) return;
    event.preventDefault();
    field.value = limit() === open ? column.onFront[end] : rounded(limit() + sign * stepOf(column, limit()), 15);
    field.oninput();
  };
  views.push(() => {
    const applied = rangeOf(column)[end];
    if (applied !== limit()) field.value = applied === open ? "" : applied;
    const isUnread = field.value.trim() && applied === open;
    field.setCustomValidity(isUnread ? `${column.name}: “${shortened(field.value, 20)}” is not applied; write a number as 1500 or 1.5` : "");
    field.style.width = `${Math.min(Math.max(field.value.length, 5), 18) + 2}ch`;
  });
  return field;
}

function emptyField(column) {
  const box = element("input", { type: "checkbox", autocomplete: "off" });
  box.onchange = () => {
    setRange(column, ...rangeOf(column).with(2, box.checked));
    update();
  };
  views.push(() => {
    box.disabled = !state.ranges.has(column);
    box.checked = box.disabled || rangeOf(column)[2];
  });
  return element("label", { title: "Keep the designs that have no value here" }, element("small", {}, box, "or empty"));
}

function limitsHeader(column) {
  const fields = column.labels ? labelField(column) : [numberField(column, 0), numberField(column, 1)];
  return element("th", {}, ...fields, column.hasEmpty ? emptyField(column) : "");
}

const unreadFields = () => [...document.querySelectorAll(".limit:invalid")];
