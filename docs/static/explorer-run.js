// Replays the library's simulated runs of a small cluster, beside its bond numbers and lifetime.
(() => {
  const calm = matchMedia("(prefers-reduced-motion: reduce)");
  const SHORTEST_FILM = 5; // seconds: a cluster that lives for less is shown in slow motion
  const SETTLING = 0.05; // seconds for the plate to follow an event, so that the eye can
  const MARGIN = { l: 50, r: 10, t: 30, b: 45 };
  // The drawing, in the units of its viewBox.
  const [GROUND, REST, STRETCH, LIFT, OPEN, PITCH] = [238, 58, 100, 165, 34, 28];

  let cluster, run, states, end, speed; // what is on show
  let take = 0; // which of the runs
  let [time, event, gap] = [0, 0, REST];
  let request = null; // the next frame, while playing

  /** Which sites are closed after each event. */
  function replay() {
    const all = [cluster.owner.map(() => true)];
    for (const site of run.sites) all.push(all.at(-1).map((on, i) => (i === site ? !on : on)));
    return all;
  }

  const bonds = (state, population) =>
    state.filter((on, site) => on && cluster.owner[site] === population).length;
  const duration = ({ ruptured, times }) => (ruptured ? times.at(-1) : EXPLORER.watchTime);
  const detached = () => run.ruptured && event === run.sites.length;
  // Large extensions are compressed, since the last bond takes the whole load.
  const wantedGap = () => (detached() ? LIFT : REST + STRETCH * Math.tanh(run.extensions[event] / 2));

  function spring(site, closed) {
    const population = cluster.owner[site];
    const [x, top, color] = [26 + PITCH * site, GROUND - gap, EXPLORER.colors[population]];
    const length = closed ? gap - 12 : OPEN - 6;
    const pitch = (length - 12) / 8;
    const coil = `l6 ${pitch / 2}` + `l-12 ${pitch}l12 ${pitch}`.repeat(3) + `l-12 ${pitch}l6 ${pitch / 2}`;
    return `<g class="${closed ? "closed" : "open"}" stroke="${color}" fill="none">
      <path d="M${x} ${top}v4${coil}v4" stroke-width="${population ? 1.6 : 3}" stroke-linejoin="round"/>
      <circle cx="${x}" cy="${top + length}" r="4.5" stroke-width="2" fill="${closed ? color : "white"}"/>
      <path d="M${x - 8} ${GROUND - 13}a8 8 0 0 0 16 0m-8 8v5" stroke="#555" stroke-width="2"/></g>`;
  }

  function drawCluster() {
    const load = EXPLORER.loads[element("run-load").value];
    const [top, shaft] = [GROUND - gap - 14, 4 + 3.5 * load];
    const plate = (y) => `<rect x="8" y="${y}" width="344" height="14" rx="4" fill="#dfe3e8" stroke="#555"/>`;
    element("run-cluster").innerHTML =
      states[event].map((closed, site) => spring(site, closed)).join("") +
      plate(top) +
      plate(GROUND) +
      (load ? `<path d="M177 ${top}v${-shaft}h-7l10-15 10 15h-7v${shaft}z" fill="#222"/>` : "") +
      `<text x="198" y="${top - 8}" font-size="15" fill="#222">load ${load}</text>`;
  }

  function show() {
    const [blue, orange] = [0, 1].map((population) => bonds(states[event], population));
    const text = detached()
      ? `Detached at time ${rounded(time)}.`
      : `Time ${time.toFixed(2)}: ${blue} blue and ${orange} orange closed, ` +
        `extension ${run.extensions[event].toFixed(2)}.`;
    element("run-state").textContent = text;
    element("run-event").value = event;
    // A screen reader would otherwise chatter through the whole run.
    if (request === null) element("run-event").setAttribute("aria-valuetext", text);
    element("run-future").style.left =
      `calc(${MARGIN.l}px + (100% - ${MARGIN.l + MARGIN.r}px) * ${time / span()})`;
    drawCluster();
  }

  function jump(toEvent) {
    [event, time] = [toEvent, run.times[toEvent]];
    gap = wantedGap();
    show();
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    element("run-play").textContent = "Play";
  }

  function play() {
    pause();
    if (time >= end) jump(0);
    element("run-play").textContent = "Pause";
    let before;
    const advance = (now) => {
      const seconds = Math.min((now - (before ?? now)) / 1000, 0.1); // a hidden tab waits
      before = now;
      time = Math.min(time + speed * seconds, end);
      while (run.times[event + 1] <= time) event += 1;
      gap += (wantedGap() - gap) * (calm.matches ? 1 : 1 - Math.exp(-seconds / SETTLING));
      if (time < end || Math.abs(wantedGap() - gap) > 0.5) request = requestAnimationFrame(advance);
      else pause();
      show();
    };
    request = requestAnimationFrame(advance);
  }

  /** The time axis: a little more than the run, so that its last step shows. */
  const span = () => 1.04 * end;

  function drawBonds() {
    const traces = ["blue", "orange"].map((name, population) => ({
      name,
      x: [...run.times, span()],
      y: [...states, states.at(-1)].map((state) => bonds(state, population)),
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
      points("runs", runs[stop].map(duration), { symbol, size: 7, color: EXPLORER.colors[2] }),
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
    cluster = EXPLORER.small[element("run-law").value];
    const runs = cluster.runs[stop];
    run = runs[take % runs.length];
    states = replay();
    end = duration(run);
    speed = Math.min(1, cluster.lifetimes[stop] / SHORTEST_FILM);
    element("run-event").max = run.sites.length;
    element("run-summary").textContent =
      `Under a load of ${EXPLORER.loads[stop]}, the exact mean lifetime is ` +
      `${rounded(cluster.lifetimes[stop])}. Run ${(take % runs.length) + 1} of ${runs.length} ` +
      (run.ruptured ? `lasts for ${rounded(end)}.` : `still holds at time ${end}, where we leave it.`) +
      ` The critical force is ${rounded(cluster.critical)}.`;
    drawBonds();
    drawLifetime(stop);
    pause();
    jump(0);
    if (!calm.matches) play();
  }

  element("run-future").style.inset = `${MARGIN.t}px 0 ${MARGIN.b}px`;
  menu("run-law", Object.keys(EXPLORER.small), choose);
  slider("run-load", EXPLORER.loads, 3.5, choose);
  element("run-play").addEventListener("click", () => (request === null ? play() : pause()));
  element("run-next").addEventListener("click", () => {
    take += 1;
    choose();
  });
  element("run-event").addEventListener("input", ({ target }) => {
    pause();
    jump(Number(target.value));
  });
  calm.addEventListener("change", pause);
  choose();
})();
