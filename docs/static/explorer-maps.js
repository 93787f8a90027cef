// The explorer's maps of the critical force.
(() => {
  function drawMap(id, name, z, { x, y, optimum, peak }, style) {
    const hovertemplate =
      `stiffness ratio %{x:.3g}<br>rebinding ratio %{y:.3g}<br>${name} %{z:.2f}<extra></extra>`;
    const star = { symbol: "star", size: 14, color: "white", line: { color: "black", width: 1 } };
    const bands = { ncontours: 22, line: { width: 0 }, colorbar: { thickness: 12, nticks: 6 } };
    const traces = [
      { type: "contour", x, y, z, hovertemplate, ...bands, ...style },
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
    const { viridis, magma } = EXPLORER.colorScales;
    drawMap("force-map", "critical force", force, plane, { colorscale: viridis });
    drawMap("enhancement-map", "enhancement", enhancement, plane, {
      colorscale: magma,
      zmin: 1,
      zmax: 2,
    });
  }

  const laws = Object.keys(EXPLORER.maps);
  menu("map-law", laws, drawMaps);
  menu("map-method", Object.keys(EXPLORER.maps[laws[0]].methods), drawMaps);
  slider("map-fraction", EXPLORER.fractions, 0.3, drawMaps);
  drawMaps();
})();
