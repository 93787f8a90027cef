// What the book's controls share. Every number comes from EXPLORER, which bondlib fills at build time.
const element = (id) => document.getElementById(id);
const rounded = (value) =>
  value.toLocaleString("en", { maximumSignificantDigits: 3, notation: value < 1e6 ? "standard" : "scientific" });
const config = { displayModeBar: false, responsive: true };
const logAxis = (text, values) => ({
  title: { text },
  type: "log",
  dtick: 1,
  tickformat: "~g",
  range: [values[0], values.at(-1)].map(Math.log10),
  fixedrange: true,
});
const frame = () => ({ height: 360, margin: { l: 55, r: 10, t: 40, b: 45 }, font: { size: 13 } });

function menu(id, choices, redraw) {
  element(id).append(...choices.map((choice) => new Option(choice)));
  element(id).addEventListener("input", redraw);
}

function slider(id, values, start, redraw) {
  Object.assign(element(id), { min: 0, max: values.length - 1, step: 1 });
  element(id).value = values.indexOf(start);
  element(id).addEventListener("input", redraw);
}

function position(id, values) {
  const index = Number(element(id).value);
  const text = rounded(values[index]);
  element(`${id}-value`).value = text;
  element(id).setAttribute("aria-valuetext", text);
  return index;
}
