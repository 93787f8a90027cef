// The moving cluster on the front page.
(() => {
  const SPEED = 0.35; // units of time a second: slow enough to see which bonds go first
  let take = 0; // which of the runs
  let name; // of the run on show

  const film = createFilm(({ time, bonds: [blue, orange], detached, over }) => {
    const end = detached ? `detached at time ${rounded(time)}.` : `still holds at time ${time}, where it ends.`;
    const state = `time ${time.toFixed(1)}, ${blue} blue and ${orange} orange.`;
    element("run-state").textContent = `${name}: ${over ? end : state}`;
  });

  function choose() {
    const stop = position("run-load", EXPLORER.loads);
    const { stiffness, lifetimes, runs } = EXPLORER.clusters[position("run-stiffness", EXPLORER.stiffness)];
    const even = EXPLORER.clusters[EXPLORER.stiffness.indexOf(1)].lifetimes[stop];
    element("run-summary").textContent =
      `On average this cluster lives ${rounded(lifetimes[stop])} times as long as one unloaded bond.` +
      (stiffness === 1 ? "" : ` With equal stiffness it would be ${rounded(even)} times.`);
    const index = take % runs[stop].length;
    name = `Run ${index + 1} of ${runs[stop].length}`;
    film.start({ run: runs[stop][index], load: EXPLORER.loads[stop], stiffness, speed: SPEED, delay: 0.8 });
  }

  slider("run-load", EXPLORER.loads, 7, choose);
  slider("run-stiffness", EXPLORER.stiffness, 30, choose);
  element("run-next").addEventListener("click", () => {
    take += 1;
    choose();
  });
  choose();
})();
