// The explorer's maps of the critical force, and its steady curve.
(() => {
  function drawMap(id, name, z, { x, y, optimum, peak }, style) {
    const hovertemplate =
      `stiffness ratio %{x:.3g}<br>rebinding ratio %{y:.3g}<br>${name} %{z:.2f}<extra></extra>`;
    const star = { symbol: "star", size: 14, color: "white", line: { color: "black", width: 1 } };
    const traces = [
      { type: "heatmap", x, y, z, hovertemplate, colorbar: { thickness: 12 }, ...style },
      { x: optimum, y, mode: "lines", line: { color: "white", dash: "dash" }, hoverinfo: "skip" },
      { x: [peak[0]], y: [peak[1]], mode: "markers", marker: star, hoverinfo: "skip" },
    ];
    const axes = { xaxis: logAxis("stiffness ratio", x), yaxis: logAxis("rebinding ratio", y) };
    Plotly.react(id, traces, { ...frame(), ...axes, title: { text: name }, showlegend: false }, config);
  }

  function drawMaps() {
    const { rebinding, peaks, methods } = EXPLORER.maps[element("map-law").value];
    const stop = position("map-fraction", EXPLORER.fractions);
    const { force, enhancement, optimum } = methods[element("map-method").value][stop];
    const plane = { x: EXPLORER.stiffness, y: rebinding, optimum, peak: peaks[stop] };
    element("map-summary").textContent =
      `The enhancement peaks at a stiffness ratio of ${rounded(plane.peak[0])} ` +
      `and a rebinding ratio of ${rounded(plane.peak[1])}.`;
    drawMap("force-map", "critical force", force, plane, { colorscale: "Viridis" });
    drawMap("enhancement-map", "enhancement", enhancement, plane, {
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
  menu("map-method", Object.keys(EXPLORER.maps[laws[0]].methods), drawMaps);
  slider("map-fraction", EXPLORER.fractions, 0.3, drawMaps);
  menu("curve-law", laws, drawCurve);
  menu("curve-rebinding", Object.keys(EXPLORER.curves[laws[0]]), drawCurve);
  element("curve-rebinding").value = "5";
  slider("curve-stiffness", EXPLORER.stiffness, 1, drawCurve);
  drawMaps();
  drawCurve();
})();
