// What the book's controls share. Every number comes from EXPLORER, which bondlib fills at build time.
const element = (id) => document.getElementById(id);
function rounded(value) {
  if (value < 1e6) return value.toLocaleString("en", { maximumSignificantDigits: 3 });
  const [digits, power] = value.toExponential(2).split("e+");
  return `${digits} × 10${power.replace(/\d/g, (digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit])}`;
}
const config = { displayModeBar: false, responsive: true };
const logAxis = (text, values) => ({
  title: { text },
  type: "log",
  dtick: 1,
  tickformat: "~g",
  range: [values[0], values.at(-1)].map(Math.log10),
  fixedrange: true,
});
// Without `dragmode: false`, a plot would swallow the swipe that should scroll the page.
const frame = () => ({ height: 360, margin: { l: 55, r: 10, t: 40, b: 45 }, font: { size: 13 }, dragmode: false });

// After Back, the browser would restore the controls, silently and after we have drawn the defaults.
for (const control of document.querySelectorAll(".explorer :is(input, select)")) control.autocomplete = "off";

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
