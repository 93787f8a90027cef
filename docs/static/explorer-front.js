// The moving cluster on the front page.
(() => {
  const SPEED = 0.25; // units of time a second: slow enough to see which bonds go first
  let take = 0; // which of the runs

  const film = createFilm(({ time, bonds: [blue, orange], detached }) => {
    element("run-state").textContent = detached
      ? `Detached at time ${rounded(time)}.`
      : `Time ${time.toFixed(1)}: ${blue} blue and ${orange} orange hold.`;
  });

  function choose() {
    const stop = position("run-load", EXPLORER.loads);
    const { stiffness, lifetimes, runs } = EXPLORER.clusters[position("run-stiffness", EXPLORER.stiffness)];
    element("run-summary").textContent =
      `On average this cluster lives ${rounded(lifetimes[stop])} times as long as one unloaded bond.`;
    const run = runs[stop][take % runs[stop].length];
    film.start({ run, load: EXPLORER.loads[stop], stiffness, speed: SPEED, delay: 0.8 });
  }

  slider("run-load", EXPLORER.loads, 6, choose);
  slider("run-stiffness", EXPLORER.stiffness, 30, choose);
  element("run-next").addEventListener("click", () => {
    take += 1;
    choose();
  });
  choose();
})();
