// What is chosen, and keeping the page in step with that and with the runs.

const POLL_MILLISECONDS = 1000;
// The page rests this many times as long as it worked, to leave the processor to the rig.
const REST_FACTOR = 4;
// More runs than this are slow to draw together, and overlay only on request.
const OVERLAID_AT_FIRST = 30;

// A `point` of null follows the latest one.
const choice = { run: null, point: null, figure: "diagram", overlay: null };
let catalog;

/** Do `work` only if what it shows, `key`, differs from the last time. */
const shownKeys = new Map();
async function ifChanged(part, key, work) {
  const text = JSON.stringify([key, document.body.clientWidth]);
  if (shownKeys.get(part) === text) return;
  await work();
  shownKeys.set(part, text);
}

const chosenPoint = () => {
  const last = catalog.runs[choice.run].points - 1;
  return Math.min(choice.point ?? last, last);
};

async function showFigure() {
  const group = catalog.groups.find((runs) => runs.includes(choice.run));
  byId("overlay-choice").hidden = group.length < 2;
  byId("overlay").checked = choice.overlay ?? group.length <= OVERLAID_AT_FIRST;
  const runs = byId("overlay").checked ? group : [choice.run];
  const name = runs.length > 1 ? `overlay/${runs[0]}` : `plots/${runs[0]}`;
  const revision = runs.map((run) => catalog.runs[run].revision).join();
  const figures = await loadOnce(name, revision);
  const figure = choice.figure in figures ? choice.figure : "diagram";
  const tab = (each) => element("button", { "data-figure": each, "aria-pressed": each === figure }, capital(each.replace("-", " ").replace(/^forcing_/, "")));
  fill("tabs", ...Object.keys(figures).map(tab));
  const panels = figures[figure];
  drawLegend(panels, catalog.marks);
  byId("panels").classList.toggle("stacked", panels.at(-1).below);
  byId("panels").classList.toggle("tall", panels.length > 2);
  const targets = [...byId("panels").children];
  targets.forEach((target, place) => (target.hidden = place >= panels.length));
  const chosen = { run: runs.indexOf(choice.run), point: chosenPoint() };
  byId("panels").runs = runs;
  const onChoose = (place, point) => choose({ run: byId("panels").runs[place], point });
  await ifChanged("figure", [name, revision, figure, chosen, targets[0].clientHeight], () =>
    drawPanels(targets, panels, catalog.marks, `${name} ${figure}`, chosen, onChoose),
  );
}

/** Shows the chosen point's values, and returns its orbit. */
async function showPoint(run, details) {
  byId("point").hidden = !run.points;
  fill("point-hint", run.points ? "click to choose; ± is 95%" : "none yet");
  if (!run.points) return fill("point-title", "Point");
  const point = chosenPoint();
  Object.assign(byId("slider"), { max: run.points - 1, value: point });
  byId("previous").disabled = point === 0;
  byId("next").disabled = point === run.points - 1;
  byId("latest").disabled = choice.point === null;
  const page = await loadOnce(`points/${choice.run}/${Math.floor(point / catalog.page_size)}`, run.revision);
  const stored = page[point % catalog.page_size];
  const [values, response, commands] = stored.slice(0, 3).map(floats);
  const row = Object.fromEntries(details.columns.map((column, i) => [column, values[i]]));
  showPointValues({ ...row, stability_source: stored[3] }, details);
  const { units, period_multiple, self_excited } = details;
  return [response, commands, { units, period_multiple, self_excited }];
}

async function show() {
  const { runs, live } = catalog;
  choice.run ??= catalog.groups.length ? catalog.groups[0][0] : null;
  const run = runs[choice.run ?? 0] ?? { label: catalog.title, status: "waiting" };
  fill("name", run.name || run.label);
  fill("where", `foldtrack · ${run.label}`);
  fill("footer", live ? "This page only reads the journal." : `Report written ${moment(1000 * catalog.now)}.`);
  showState(...verdict(run, live));
  showRuns(catalog, choice.run);
  byId("view").hidden = !run.revision;
  if (!run.revision) return showAlerts([], []);
  const chosen = choice.run;
  const details = await loadOnce(`run/${chosen}`, JSON.stringify(live ? catalog.now : run));
  fill("where", `foldtrack · ${run.label} · started ${moment(details.started)}${details.origin ? ` from ${details.origin}` : ""}`);
  showDetails(run, details);
  // The point's card sets the height of the row that it shares with the figure.
  const orbit = await showPoint(run, details);
  await showFigure();
  if (orbit) await ifChanged("orbit", orbit, () => drawOrbit(...orbit));
  const moving = live && ["running", "paused"].includes(run.status);
  await ifChanged("settling", [details.settling, moving], () => showSettling(details.settling, moving));
}

// Changes take turns, so that none of them alters the choice or the catalog under another.
let turn = Promise.resolve();
let wanted = {};

function update(change) {
  turn = turn.then(async () => {
    try {
      if (await change()) await show();
    } catch (error) {
      const cause = error.name === "TypeError" && /fetch|load/i.test(error.message) ? "foldtrack watch does not answer" : error.message;
      showState("No contact", "bad", `Whether the run is alive is unknown, and this view may be old: ${cause}`);
    }
  });
  return turn;
}

/** Several quick choices, as from a dragged slider, are drawn once. */
function choose(changes) {
  wanted = { ...wanted, ...changes, pending: true };
  update(() => {
    const { pending, ...chosen } = wanted;
    wanted = {};
    Object.assign(choice, chosen);
    return pending;
  });
}

async function poll() {
  const began = performance.now();
  byId("status").classList.remove("beat");
  if (!catalog || !document.hidden) {
    await update(async () => {
      catalog = await load("runs");
      byId("status").classList.add("beat");
      return true;
    });
    document.body.dataset.ready = "";
  }
  const rest = Math.max(POLL_MILLISECONDS, REST_FACTOR * (performance.now() - began));
  if (!byId("runs")) setTimeout(poll, Math.min(rest, 10 * POLL_MILLISECONDS));
}

function listen() {
  const step = (by) => choose({ point: Math.max(0, (wanted.point ?? chosenPoint()) + by) });
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("latest").onclick = () => choose({ point: null });
  byId("slider").oninput = ({ target }) => choose({ point: target.valueAsNumber });
  byId("overlay").onchange = ({ target }) => choose({ overlay: target.checked });
  byId("tabs").onclick = ({ target }) => target.dataset.figure && choose({ figure: target.dataset.figure });
  byId("run-list").onclick = ({ target }) => {
    const button = target.closest("tr")?.querySelector("button");
    if (button) choose({ run: Number(button.dataset.run), point: null });
  };
  addEventListener("resize", () => catalog && choose({}));
}

addEventListener("DOMContentLoaded", () => {
  listen();
  poll();
});
