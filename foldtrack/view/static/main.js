// What is chosen, and keeping the page in step with that and with the runs.

const POLL_MILLISECONDS = 1000;
// The page rests this many times as long as it worked, to leave the processor to the rig.
const REST_FACTOR = 4;
const LONGEST_REST_MILLISECONDS = 5000;
// More runs than this are slow to draw together, and overlay only on request.
const OVERLAID_AT_FIRST = 30;

// The address keeps the run and the figure over a reload. A `point` of null follows the latest one.
const kept = new URLSearchParams(location.hash.slice(1));
const choice = { run: null, point: null, figure: kept.get("figure") ?? "diagram", overlay: null };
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

/** The chosen figure, with all that goes into drawing it. Also shows the choices. */
async function chosenFigure(run, details) {
  const group = catalog.groups.find((runs) => runs.includes(choice.run));
  byId("overlay-choice").hidden = group.length < 2;
  byId("overlay").checked = choice.overlay ?? group.length <= OVERLAID_AT_FIRST;
  const runs = byId("overlay").checked ? group : [choice.run];
  const source = runs.length > 1 ? `overlay/${runs[0]}` : `plots/${runs[0]}`;
  const revision = runs.map((each) => catalog.runs[each].revision).join();
  const figures = await loadOnce(source, revision);
  const name = choice.figure in figures ? choice.figure : Object.keys(figures)[0];
  const tab = (each) => element("button", { "data-figure": each, "aria-pressed": each === name }, capital(each.replace("-", " ").replace(/^forcing_/, "")));
  fill("tabs", ...Object.keys(figures).map(tab));
  const chosen = { run: runs.indexOf(choice.run), point: chosenPoint() };
  const stops = stopRanges(run, details);
  return { panels: figures[name], marks: catalog.marks, runs, chosen, stops, key: [source, revision, name, chosen, stops] };
}

/** By the label of their axis. While the run lives, the end that it heads for is always shown. */
function stopRanges(run, { stop, parameter, axes, heading }) {
  const ranges = { [parameter]: stop.parameter, mean: stop.mean, response_amplitude: stop.response_amplitude };
  const ahead = (column) => (run.doing && column === heading?.[0] ? heading[1] : null);
  const given = Object.entries(ranges).filter(([, range]) => range);
  return Object.fromEntries(given.map(([column, range]) => [axes[column], { range, ahead: ahead(column) }]));
}

async function showFigure(figure) {
  const { panels, runs, key } = figure;
  // It is no news that each of a survey's modes has a diagram of its own.
  const foreign = (run) => !(catalog.runs[run].surveyed && catalog.runs[choice.run].surveyed);
  const apart = catalog.groups.filter((group) => !group.includes(choice.run)).flat().filter(foreign);
  const names = apart.map((run) => catalog.runs[run].label).join(", ");
  drawLegend(figure, names && `Not overlaid, as their axes or units differ: ${names}`);
  byId("panels").classList.toggle("stacked", panels.at(-1).below);
  byId("panels").classList.toggle("tall", panels.length > 2);
  const targets = [...byId("panels").children];
  targets.forEach((target, place) => (target.hidden = place >= panels.length));
  byId("panels").runs = runs;
  const onChoose = (place, point) => choose(place === undefined ? {} : { run: byId("panels").runs[place], point });
  await ifChanged("figure", [key, zoomings, targets[0].clientHeight], () => drawPanels(targets, figure, onChoose));
}

/** The value at which the figure has the chosen point, for a column that is on an upright axis. */
function drawnValue({ panels, chosen }, label) {
  const plot = panels.find((each) => each.y_label === label);
  return plot && ring(plot, chosen).y[0];
}

/** Shows the chosen point's values, and returns its orbit. */
async function showPoint(run, details, figure) {
  byId("point-card").hidden = Boolean(details.modes);
  if (details.modes) return;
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
  showPointValues({ ...row, stability_source: stored[3] }, details, (column) => drawnValue(figure, details.axes[column]));
  const { units, period_multiple, self_excited } = details;
  return [response, commands, { units, period_multiple, self_excited }];
}

/** All that a tab in the background needs. */
function showHeader() {
  const wished = catalog.runs.findIndex((run) => run.label === kept.get("run"));
  choice.run ??= wished >= 0 ? wished : (catalog.groups[0]?.[0] ?? null);
  const run = catalog.runs[choice.run ?? 0] ?? { label: catalog.title, status: "waiting" };
  fill("name", run.name || run.label);
  showState(...overallVerdict(catalog, run));
  return run;
}

async function show() {
  const { live } = catalog;
  const run = showHeader();
  if (document.hidden && "ready" in document.body.dataset) return;
  fill("footer", live ? "This page only reads the journal." : `Report written ${moment(1000 * catalog.now)}.`);
  showRuns(catalog, choice.run);
  const details = run.revision && (await loadOnce(`run/${choice.run}`, JSON.stringify(live ? catalog.now : run)));
  fill("where", ["foldtrack", run.label, ...(details ? whence(details) : [])].join(" · "));
  byId("view").hidden = !details;
  if (!details) return showAlerts([], []);
  showDetails(run, details);
  const figure = await chosenFigure(run, details);
  // The point's card sets the height of the row that it shares with the figure.
  const orbit = await showPoint(run, details, figure);
  await showFigure(figure);
  if (orbit) await ifChanged("orbit", orbit, () => drawOrbit(...orbit));
  const doing = live && run.doing;
  await ifChanged("settling", [details.settling, doing], () => showSettling(details.settling, doing));
}

function showNoContact(cause) {
  showState("No contact", "bad", `Whether the run is alive is unknown, and this view may be old: ${cause}`);
}

// Changes take turns, so that none of them alters the choice or the catalog under another.
let turn = Promise.resolve();
let wanted = {};

function update(change) {
  turn = turn.then(async () => {
    try {
      if (await change()) await show();
    } catch (error) {
      const unanswered = error.name === "TimeoutError" || (error.name === "TypeError" && /fetch|load/i.test(error.message));
      showNoContact(unanswered ? "foldtrack watch does not answer" : error.message);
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
    if ("run" in chosen || "figure" in chosen) {
      const address = new URLSearchParams({ run: catalog.runs[choice.run].label, figure: choice.figure });
      if (location.hash !== `#${address}`) history.replaceState(null, "", `#${address}`);
    }
    return pending;
  });
}

/** Polls after a while. A browser slows the timers of a hidden tab, but not those of its workers. */
let alarm;
function pollAfter(milliseconds) {
  const source = ["onmessage = ({ data }) => setTimeout(() => postMessage(0), data)"];
  alarm ??= Object.assign(new Worker(URL.createObjectURL(new Blob(source, { type: "text/javascript" }))), { onmessage: poll });
  alarm.postMessage(milliseconds);
}

async function poll() {
  const began = performance.now();
  byId("status").classList.remove("beat");
  await update(async () => {
    const latest = await load("runs");
    // Another `watch` has the port now, and its numbers stand for other runs.
    if (catalog && latest.began !== catalog.began) return location.reload();
    catalog = latest;
    byId("status").classList.add("beat");
    return true;
  });
  document.body.dataset.ready = "";
  const rest = Math.max(POLL_MILLISECONDS, REST_FACTOR * (performance.now() - began));
  if (!byId("runs")) pollAfter(Math.min(rest, LONGEST_REST_MILLISECONDS));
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
  byId("trouble").onchange = ({ target }) => byId("events").classList.toggle("trouble", target.checked);
  for (const name of ["resize", "visibilitychange"]) addEventListener(name, () => catalog && choose({}));
  addEventListener("overdue", () => showNoContact(`foldtrack watch has not answered for ${PATIENCE_SECONDS} s`));
  addEventListener("beforeprint", () => (byId("earlier").open = true));
}

addEventListener("DOMContentLoaded", () => {
  listen();
  poll();
});
