// The steady curve of the critical-force chapter, with its regime.
(() => {
  function drawCurve() {
    const curves = EXPLORER.curves[element("curve-law").value][element("curve-rebinding").value];
    const curve = curves[position("curve-stiffness", EXPLORER.stiffness)];
    const x = EXPLORER.extensions;
    const line = (name, y, style) => ({ name, x, y, mode: "lines", line: style });
    let highestSoFar = 0;
    const path = curve.total.map((load) => (highestSoFar = Math.max(highestSoFar, load)));
    const traces = [
      line("rising load", path, { color: `${EXPLORER.colors[2]}59`, width: 9 }),
      line("total", curve.total, { color: "black", width: 3 }),
      ...curve.parts.map((y, i) => line(`population ${i + 1}`, y, { color: EXPLORER.colors[i] })),
      {
        name: "recipe",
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
    Plotly.react("steady-curve", traces, layout, { ...config, staticPlot: true });
    const gradual = curve.twoSteps ? "a handover" : "one collapse";
    const regime = curve.jumps.length ? `a jump, at a load of ${curve.jumps[0].toFixed(2)}` : gradual;
    element("curve-summary").textContent =
      `This is ${regime}. The recipe predicts ${curve.twoSteps ? "a" : "no"} second step. ` +
      `Critical force: ${curve.exact.toFixed(2)} exact, ${curve.stepwise.toFixed(2)} stepwise.`;
  }

  const laws = Object.keys(EXPLORER.curves);
  menu("curve-law", laws, drawCurve);
  menu("curve-rebinding", Object.keys(EXPLORER.curves[laws[0]]), drawCurve);
  slider("curve-stiffness", EXPLORER.stiffness, 4, drawCurve);
  drawCurve();
})();
