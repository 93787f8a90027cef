// Replays the library's simulated runs of a small cluster, beside its bond numbers and lifetime.
(() => {
  const SHORTEST_FILM = 5; // seconds: a cluster that lives for less is shown in slow motion
  const MARGIN = { l: 50, r: 10, t: 30, b: 45 };

  let cluster, run; // what is on show
  let take = 0; // which of the runs

  const film = createFilm(({ time, event, bonds: [blue, orange], detached, playing }) => {
    const text = detached
      ? `Detached at time ${rounded(time)}.`
      : `Time ${time.toFixed(2)}: ${blue} blue and ${orange} orange closed, ` +
        `extension ${run.extensions[event].toFixed(2)}.`;
    element("run-state").textContent = text;
    element("run-event").value = event;
    // A screen reader would otherwise chatter through the whole run.
    if (!playing) element("run-event").setAttribute("aria-valuetext", text);
    element("run-future").style.left =
      `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${time / span()})`;
  });

  /** The time axis: a little more than the run, so that its last step shows. */
  const span = () => 1.04 * film.duration(run);

  function drawBonds() {
    const history = film.history();
    const traces = ["blue", "orange"].map((name, population) => ({
      name,
      x: [...run.times, span()],
      y: [...history, history.at(-1)].map((bonds) => bonds[population]),
      mode: "lines",
      line: { shape: "hv", color: EXPLORER.colors[population], width: 1.8 },
    }));
    const axis = (text, range) => ({ title: { text }, range, zeroline: false });
    const layout = {
      ...frame(),
      height: 250,
      margin: { ...MARGIN, autoexpand: false },
      xaxis: axis("time", [0, span()]),
      yaxis: axis("closed bonds", [-0.3, Math.max(traces[0].y[0], traces[1].y[0]) + 0.3]),
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
    };
    Plotly.react("run-bonds", traces, layout, { ...config, staticPlot: true });
  }

  function drawLifetime(stop) {
    const { loads } = EXPLORER;
    const { lifetimes, critical, runs } = cluster;
    const symbol = runs[stop].map(({ ruptured }) => (ruptured ? "circle-open" : "triangle-up-open"));
    const points = (name, y, marker) => ({ name, x: y.map(() => loads[stop]), y, mode: "markers", marker });
    const traces = [
      { name: "exact mean", x: loads, y: lifetimes, mode: "lines", line: { color: "black" } },
      points("runs", runs[stop].map(film.duration), { symbol, size: 7, color: EXPLORER.colors[2] }),
      { ...points("your load", [lifetimes[stop]], { size: 11, color: "black" }), showlegend: false },
    ];
    const line = { color: "gray", dash: "dot", width: 1.5 };
    const label = { text: " critical force", textposition: "end", textangle: 0, xanchor: "left", yanchor: "top" };
    const layout = {
      ...frame(),
      height: 250,
      margin: MARGIN,
      xaxis: { title: { text: "load" }, range: [-0.3, loads.at(-1) + 0.3], zeroline: false },
      yaxis: logAxis("lifetime", [Math.min(...lifetimes) / 20, Math.max(...lifetimes) * 2]),
      shapes: [{ type: "line", x0: critical, x1: critical, yref: "paper", y0: 0, y1: 1, line, label }],
      showlegend: true,
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
    };
    Plotly.react("run-lifetime", traces, layout, { ...config, staticPlot: true });
  }

  function choose() {
    const stop = position("run-load", EXPLORER.loads);
    cluster = EXPLORER.clusters[element("run-law").value];
    const runs = cluster.runs[stop];
    run = runs[take % runs.length];
    const end = film.duration(run);
    element("run-event").max = run.sites.length;
    element("run-summary").textContent =
      `Under a load of ${EXPLORER.loads[stop]}, the exact mean lifetime is ` +
      `${rounded(cluster.lifetimes[stop])}. Run ${(take % runs.length) + 1} of ${runs.length} ` +
      (run.ruptured ? `lasts for ${rounded(end)}.` : `still holds at time ${end}, where we leave it.`) +
      ` The critical force is ${rounded(cluster.critical)}.`;
    const speed = Math.min(1, cluster.lifetimes[stop] / SHORTEST_FILM);
    film.start({ run, load: EXPLORER.loads[stop], stiffness: cluster.stiffness, speed });
    drawBonds();
    drawLifetime(stop);
  }

  element("run-future").style.inset = `${MARGIN.t}px 0 ${MARGIN.b}px`;
  menu("run-law", Object.keys(EXPLORER.clusters), choose);
  slider("run-load", EXPLORER.loads, 3.5, choose);
  element("run-next").addEventListener("click", () => {
    take += 1;
    choose();
  });
  element("run-event").addEventListener("input", ({ target }) => film.jump(Number(target.value)));
  choose();
})();
