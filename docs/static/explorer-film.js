// Draws one of the library's simulated runs as springs between two plates, and plays it.
// The page has the drawing #run-cluster and the button #run-play. `onFrame` hears of each frame.
function createFilm(onFrame) {
  const calm = matchMedia("(prefers-reduced-motion: reduce)");
  const SETTLING = 0.05; // seconds for the plate to follow an event, so that the eye can
  // The drawing, in the units of its viewBox.
  const [GROUND, REST, STRETCH, LIFT, OPEN, WIDTH] = [238, 58, 100, 165, 34, 336];
  const { owner, colors, watchTime } = EXPLORER;
  const pitch = WIDTH / owner.length;

  let run, load, stiffness, speed, states; // what is on show
  let [time, event, gap] = [0, 0, REST];
  let delay = 0; // seconds for which the whole cluster is shown before it moves
  let request = null; // the next frame, while playing

  /** Which sites are closed after each event. */
  function replay() {
    const all = [owner.map(() => true)];
    for (const site of run.sites) all.push(all.at(-1).map((on, i) => (i === site ? !on : on)));
    return all;
  }

  const bonds = (state) => [0, 1].map((i) => state.filter((on, site) => on && owner[site] === i).length);
  const duration = ({ ruptured, times }) => (ruptured ? times.at(-1) : watchTime);
  const detached = () => run.ruptured && event === run.sites.length;
  // Large extensions are compressed, since the last bond takes the whole load.
  const wantedGap = () => (detached() ? LIFT : REST + STRETCH * Math.tanh(run.extensions[event] / 2));

  function spring(site, closed) {
    const [x, top, color] = [12 + pitch * (site + 0.5), GROUND - gap, colors[owner[site]]];
    const length = closed ? gap - 12 : OPEN - 6;
    const [side, drop, cup] = [Math.min(6, pitch / 3.5), (length - 12) / 8, Math.min(8, pitch / 2.5)];
    const turn = `l${-2 * side} ${drop}l${2 * side} ${drop}`;
    const coil = `l${side} ${drop / 2}${turn.repeat(3)}l${-2 * side} ${drop}l${side} ${drop / 2}`;
    const thickness = 1.6 * (owner[site] ? 1 : stiffness ** 0.17); // a stiffer spring is thicker
    return `<g class="${closed ? "closed" : "open"}" stroke="${color}" fill="none">
      <path d="M${x} ${top}v4${coil}v4" stroke-width="${thickness}" stroke-linejoin="round"/>
      <circle cx="${x}" cy="${top + length}" r="${0.56 * cup}" stroke-width="2" fill="${closed ? color : "white"}"/>
      <path d="M${x - cup} ${GROUND - 13}a${cup} ${cup} 0 0 0 ${2 * cup} 0m${-cup} ${cup}V${GROUND}" stroke="#555" stroke-width="2"/></g>`;
  }

  function show() {
    const [top, shaft] = [GROUND - gap - 14, 4 + (35 * load) / EXPLORER.loads.at(-1)];
    const plate = (y) => `<rect x="8" y="${y}" width="344" height="14" rx="4" fill="#dfe3e8" stroke="#555"/>`;
    element("run-cluster").innerHTML =
      states[event].map((closed, site) => spring(site, closed)).join("") +
      plate(top) +
      plate(GROUND) +
      (load ? `<path d="M177 ${top}v${-shaft}h-7l10-15 10 15h-7v${shaft}z" fill="#222"/>` : "") +
      `<text x="198" y="${top - 8}" font-size="15" fill="#222">load ${load}</text>`;
    onFrame({ time, event, bonds: bonds(states[event]), detached: detached(), over: time >= duration(run), playing: request !== null });
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    element("run-play").textContent = "Play";
  }

  function jump(toEvent) {
    pause();
    [event, time] = [toEvent, run.times[toEvent]];
    gap = wantedGap();
    show();
  }

  function play() {
    const end = duration(run);
    if (time >= end) jump(0);
    element("run-play").textContent = "Pause";
    let before;
    const advance = (now) => {
      const seconds = Math.min((now - (before ?? now)) / 1000, 0.1); // a hidden tab waits
      before = now;
      delay -= seconds;
      if (delay < 0) time = Math.min(time + speed * seconds, end);
      while (run.times[event + 1] <= time) event += 1;
      gap += (wantedGap() - gap) * (calm.matches ? 1 : 1 - Math.exp(-seconds / SETTLING));
      const over = time === end && Math.abs(wantedGap() - gap) < 0.5;
      if (over) pause();
      else request = requestAnimationFrame(advance);
      show();
    };
    request = requestAnimationFrame(advance);
  }

  /** Show a run from its start. Under reduced motion it waits for the button. */
  function start(scene) {
    ({ run, load, stiffness, speed, delay = 0 } = scene);
    states = replay();
    jump(0);
    if (!calm.matches) play();
  }

  element("run-play").addEventListener("click", () => (request === null ? play() : pause()));
  calm.addEventListener("change", pause);
  return { start, jump, duration, history: () => states.map(bonds) };
}
