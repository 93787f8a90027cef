// Draws the explorer. Every number comes from EXPLORER, which bondlib fills at build time.
(() => {
  const element = (id) => document.getElementById(id);
  const config = { displayModeBar: false, responsive: true };
  const logAxis = (text, values) => ({
    title: { text },
    type: "log",
    dtick: 1,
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
    const text = String(Number(values[index].toPrecision(3)));
    element(`${id}-value`).value = text;
    element(id).setAttribute("aria-valuetext", text);
    return index;
  }

  function drawMap(id, name, z, optimum, style) {
    const { stiffness: x, rebinding: y } = EXPLORER;
    const hovertemplate =
      `stiffness ratio %{x:.3g}<br>rebinding ratio %{y:.3g}<br>${name} %{z:.2f}<extra></extra>`;
    const traces = [
      { type: "heatmap", x, y, z, hovertemplate, colorbar: { thickness: 12 }, ...style },
      { x: optimum, y, mode: "lines", line: { color: "white", dash: "dash" }, hoverinfo: "skip" },
    ];
    const axes = { xaxis: logAxis("stiffness ratio", x), yaxis: logAxis("rebinding ratio", y) };
    Plotly.react(id, traces, { ...frame(), ...axes, title: { text: name } }, config);
  }

  function drawMaps() {
    const maps = EXPLORER.maps[element("map-law").value][element("map-method").value];
    const { force, enhancement, optimum } = maps[position("map-fraction", EXPLORER.fractions)];
    drawMap("force-map", "critical force", force, optimum, { colorscale: "Viridis" });
    drawMap("enhancement-map", "enhancement", enhancement, optimum, {
      colorscale: "Cividis",
      zmin: 1,
      zmax: 2,
    });
  }

  function drawCurve() {
    const curves = EXPLORER.curves[element("curve-law").value][element("curve-rebinding").value];
    const curve = curves[position("curve-stiffness", EXPLORER.stiffness)];
    const x = EXPLORER.extensions;
    const line = (name, y, style) => ({ name, x, y, mode: "lines", line: style });
    const traces = [
      line("total", curve.total, { color: "black", width: 3 }),
      ...curve.parts.map((y, i) => line(`population ${i + 1}`, y, { color: EXPLORER.colors[i] })),
      line("exact", x.map(() => curve.exact), { color: "gray", dash: "dot" }),
      {
        name: "steps",
        x: curve.stepExtensions,
        y: curve.stepForces,
        mode: "markers",
        marker: { size: 11, color: "white", line: { color: "black", width: 2 } },
      },
    ];
    const highest = Math.max(...curves.map((other) => other.exact));
    const layout = {
      ...frame(),
      height: 420,
      xaxis: logAxis("extension x", x),
      yaxis: { title: { text: "load F" }, range: [0, 1.05 * highest], fixedrange: true },
      legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    };
    Plotly.react("steady-curve", traces, layout, config);
    element("curve-summary").textContent =
      `First to give way: ${curve.stepNames[0]}. Critical force: ` +
      `${curve.exact.toFixed(2)} exact, ${curve.stepwise.toFixed(2)} stepwise.`;
  }

  const laws = Object.keys(EXPLORER.maps);
  menu("map-law", laws, drawMaps);
  menu("map-method", Object.keys(EXPLORER.maps[laws[0]]), drawMaps);
  slider("map-fraction", EXPLORER.fractions, 0.3, drawMaps);
  menu("curve-law", laws, drawCurve);
  menu("curve-rebinding", Object.keys(EXPLORER.curves[laws[0]]), drawCurve);
  element("curve-rebinding").value = "5";
  slider("curve-stiffness", EXPLORER.stiffness, 1, drawCurve);
  drawMaps();
  drawCurve();
})();
