// The steady curve of the chapter on jumps, with its regime.
(() => {
  const [LEFT, RIGHT, TOP, BOTTOM] = [52, 12, 46, 44]; // margins, in pixels
  const { extensions, stiffness, shift, colors } = EXPLORER;
  const svg = element("steady-curve");

  function draw() {
    const { first, second, clusters } = EXPLORER.curves[element("curve-law").value][element("curve-affinity").value];
    const stop = position("curve-stiffness", stiffness);
    const cluster = clusters[stop];
    // On a logarithmic axis, stiffness only slides a hump sideways.
    const slid = first.slice(shift * stop, shift * stop + extensions.length);
    const total = second.map((load, i) => load + slid[i]);
    let highestSoFar = 0;
    const path = total.map((load) => (highestSoFar = Math.max(highestSoFar, load)));

    const { width, height } = svg.getBoundingClientRect();
    const highest = 1.05 * Math.max(...clusters.map(({ exact }) => exact));
    const span = Math.log(extensions.at(-1) / extensions[0]);
    const X = (x) => LEFT + ((width - LEFT - RIGHT) * Math.log(x / extensions[0])) / span;
    const Y = (load) => height - BOTTOM - ((height - TOP - BOTTOM) * load) / highest;
    const text = (x, y, words, more = 'text-anchor="middle"') => `<text x="${x}" y="${y}" ${more}>${words}</text>`;
    const stroke = (color, thickness) => `fill="none" stroke="${color}" stroke-width="${thickness}"`;
    const circle = (x, y) => `<circle cx="${x}" cy="${y}" r="5" fill="white" stroke="black" stroke-width="2"/>`;

    const lines = [
      ["rising load", path, stroke(`${colors[2]}59`, 9)],
      ["total", total, stroke("black", 3)],
      ["population 1", slid, stroke(colors[0], 2)],
      ["population 2", second, stroke(colors[1], 2)],
    ].map(([name, loads, style], i) => {
      const [x, y] = [4 + 112 * Math.floor(i / 2), 10 + 19 * (i % 2)]; // its place in the legend
      const points = loads.map((load, j) => `${X(extensions[j])},${Y(load)}`).join(" ");
      return `<polyline points="${points}" ${style}/><path d="M${x} ${y}h16" ${style}/>${text(x + 21, y + 4, name, "")}`;
    });
    const tick = [10, 20, 50, 100, 200].find((step) => highest < 7 * step);
    const loadTicks = Array.from({ length: 1 + highest / tick }, (_, i) => i * tick);
    svg.innerHTML = [
      ...loadTicks.map((load) => `<path d="M${LEFT} ${Y(load)}H${width - RIGHT}" stroke="#e3e3e3"/>`),
      ...loadTicks.map((load) => text(LEFT - 6, Y(load) + 4, load, 'text-anchor="end"')),
      ...[0.01, 0.1, 1, 10].map((x) => text(X(x), height - BOTTOM + 18, x)),
      text((LEFT + width - RIGHT) / 2, height - 6, "extension x"),
      text(-height / 2, 13, "load F", 'text-anchor="middle" transform="rotate(-90)"'),
      ...lines,
      ...cluster.steps.map(([x, load]) => circle(X(x), Y(load))),
      circle(240, 10) + text(251, 14, "recipe", ""),
    ].join("");

    const twoSteps = cluster.steps[1][1] > cluster.steps[0][1];
    const gradual = twoSteps ? "a handover" : "one collapse";
    const regime = cluster.jumps.length ? `a jump, at a load of ${cluster.jumps[0].toFixed(1)}` : gradual;
    element("curve-summary").textContent =
      `This is ${regime}. The recipe predicts ${twoSteps ? "a" : "no"} second step. ` +
      `Critical force: ${cluster.exact.toFixed(1)} exact, ${cluster.stepwise.toFixed(1)} stepwise.`;
  }

  const laws = Object.keys(EXPLORER.curves);
  menu("curve-law", laws, draw);
  menu("curve-affinity", Object.keys(EXPLORER.curves[laws[0]]), draw);
  slider("curve-stiffness", stiffness, 4, draw);
  new ResizeObserver(draw).observe(svg);
  draw();
})();
