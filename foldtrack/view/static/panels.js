// The parts of the page that are text.

const TONES = { running: "good", paused: "warning", finished: "found", stopped: "warning", waiting: "plain" };
const ALERTS_SHOWN = 3;
const SOURCES = { measured: "measured", inferred: "inferred", model: "computed" };

/** The word for a run's state, its tone, and the sentence that says whether the run is alive. */
function verdict(run, live) {
  const word = capital(run.status);
  const tone = TONES[run.status] ?? "bad";
  if (run.status === "waiting") return [word, tone, "This run has not started."];
  if (run.status === "unreadable") return [word, tone, run.reason];
  if (!["running", "paused"].includes(run.status)) return [word, tone, `Not running: ${run.reason}`];
  if (!live) return ["Snapshot", "warning", `The run was ${run.status} when this report was written.`];
  if (run.silent_seconds) {
    return ["Silent", "warning", `The process is alive, but has written nothing for ${clock(run.silent_seconds)}.`];
  }
  return [word, tone, run.status === "paused" ? "The run is alive, and holds the rig." : "The run is alive."];
}

function showState(word, tone, sentence) {
  fill("status", word);
  byId("status").dataset.tone = tone;
  fill("reason", sentence);
  document.title = `${word} · ${byId("name").textContent} · foldtrack`;
}

function showRuns({ runs, live }, chosen) {
  byId("runs-card").hidden = runs.length < 2;
  const states = runs.map((run) => verdict(run, live));
  const tally = new Map();
  for (const [word] of states) tally.set(word, (tally.get(word) ?? 0) + 1);
  fill("tally", [...tally].map(([word, times]) => `${times} ${word.toLowerCase()}`).join(", "));
  const rows = runs.map((run, place) => [
    element("button", { "data-run": place, "aria-current": place === chosen }, run.label),
    element("span", { class: "badge", "data-tone": states[place][1] }, states[place][0]),
    ...(run.revision ? [count(run.points), count(run.bifurcations), clock(run.rig_seconds)] : ["", "", ""]),
  ]);
  fillTable("run-list", ["Run", "State", "Points", "Bifurcations", "Rig time"], rows);
}

function showAlerts(problems, warnings) {
  const earlier = warnings.length - ALERTS_SHOWN;
  const shown = [...warnings.slice(-ALERTS_SHOWN), ...(earlier > 0 ? [`${count(earlier)} earlier warnings`] : [])];
  const alert = (tone) => (text) => element("li", { "data-tone": tone }, text);
  fill("alerts", ...problems.map(alert("bad")), ...shown.map(alert("warning")));
  byId("alerts").hidden = !problems.length && !warnings.length;
}

function showLink({ link, hardware }) {
  byId("link-card").hidden = !link && !hardware;
  fill("link-hint", link ? "totals for the run" : "nothing reported");
  const fault = (term, times) => [term, count(times), times ? "warning" : ""];
  const delay = (term, seconds) => [term, seconds ? quantity(1000 * seconds, "ms", 0, 3) : "not timed"];
  const rows = link && [
    ["samples", count(link.samples)],
    fault("lost frames", link.lost_frames),
    fault("corrupt frames", link.corrupt_frames),
    fault("late commands", link.late_commands),
    delay("round trip, median", link.latency_median),
    delay("round trip, 99%", link.latency_p99),
    delay("host's answer, 99%", link.response_p99),
  ];
  fillPairs("link", rows ?? []);
}

function showBifurcations({ bifurcations, parameter, units }, total) {
  const hint = total > bifurcations.length ? `the latest ${bifurcations.length} of ${count(total)}` : "± is the 95% interval";
  fill("bifurcations-hint", total ? hint : "none found");
  const headings = [parameter, "response_amplitude", "mean"].map((column) => titled(words(column), units[column]));
  const rows = bifurcations.map((found) => [
    words(found.kind),
    quantity(found[parameter], "", found.parameter_error, 6),
    number(found.response_amplitude),
    number(found.mean),
    found.pass,
  ]);
  fillTable("bifurcations", ["kind", ...headings, "pass"], rows);
}

function showJumps({ jumps, parameter, units }) {
  byId("jumps-card").hidden = !jumps.length;
  const headings = [parameter, "response_amplitude", "mean"].map((column) => titled(words(column), units[column]));
  const change = (from, to, digits) => `${number(from, digits)} → ${to === null ? "no orbit" : number(to, digits)}`;
  const rows = jumps.map((jump) => [
    change(jump[parameter], jump.to_parameter, 6),
    change(jump.response_amplitude, jump.to_response_amplitude, 3),
    change(jump.mean, jump.to_mean, 3),
    jump.pass,
  ]);
  fillTable("jumps", [...headings, "pass"], rows);
}

function showEvents({ count: total, latest }) {
  const cut = total > latest.length ? `the latest ${latest.length} of ${count(total)}` : "newest first";
  fill("events-hint", `${cut}, by rig time`);
  const item = ([seconds, tone, text]) =>
    element("li", { "data-tone": tone }, element("time", {}, clock(seconds)), element("span", {}, text));
  fill("events", ...latest.map(item));
}

function showDetails(run, details) {
  showAlerts(details.problems, details.warnings);
  fillPairs("totals", [
    ...(details.period_multiple > 1 ? [["forcing periods an orbit", count(details.period_multiple)]] : []),
    ["points", count(run.points)],
    ...(details.fold_points ? [["fold points", count(details.fold_points)]] : []),
    ["bifurcations", count(run.bifurcations)],
    ["losses of control", count(details.losses), details.losses ? "bad" : ""],
    ...(details.periods ? [["periods", count(details.periods)]] : []),
    ...(run.rig_seconds ? [["rig time", clock(run.rig_seconds)]] : []),
  ]);
  showBifurcations(details, run.bifurcations);
  showJumps(details);
  showEvents(details.events);
  showLink(details);
  fill("notes", details.notes);
  fill("campaign", details.campaign);
}

function showSettling(settling, moving) {
  byId("settling-card").hidden = !settling;
  if (!settling) return;
  fill("settling-title", moving ? "Settling now" : "Last settling");
  const { place, probing, steps, verdict } = settling.holds.at(-1);
  // Without a place, the setpoint is older than the periods that are shown.
  const waited = `${place ? "" : "at least "}${steps.length} periods`;
  const parts = [place, probing && "probing", waited, verdict !== "elapsed" && verdict];
  fill("settling-hint", parts.filter(Boolean).join(" · "));
  return drawSettling(settling);
}

/** A point's row of branch.csv. */
function showPointValues(row, { coordinates, parameter, units, backbone, self_excited, measured_by }) {
  const value = (column, error, digits) => quantity(row[column], units[column], error, digits);
  const percent = (column, error, digits) => `${quantity(100 * row[column], "", 100 * error, digits)}%`;
  const errors = { forcing_frequency: row.frequency_error, [parameter]: row.parameter_error };
  const digits = { forcing_frequency: backbone ? 6 : 5 };
  const term = (column) => (self_excited && column === "forcing_frequency" ? "frequency" : words(column));
  const shown = coordinates.filter((column) => !self_excited || column !== "forcing_amplitude");
  const rows = shown.map((column) => [term(column), value(column, errors[column], digits[column])]);
  if (Number.isFinite(row.damping_ratio)) rows.push(["damping ratio", percent("damping_ratio", row.damping_error, 4)]);
  if (Number.isFinite(row.drive_amplitude)) rows.push(["drive amplitude", value("drive_amplitude", 0, 4)]);
  if (Number.isFinite(row.distortion)) rows.push([`distortion of ${measured_by}`, percent("distortion", 0, 2)]);
  if (Number.isFinite(row.response_phase)) rows.push(["response phase", value("response_phase", 0, 4)]);
  if (row.stability_source) rows.push(["stability", SOURCES[row.stability_source]]);
  if (Number.isFinite(row.control_share)) rows.push(["command left", `${number(100 * row.control_share, 2)}% of forcing`]);
  rows.push(["command, rms", value("control_rms", 0, 3)], ["residual", value("residual", 0, 3)]);
  if (Number.isFinite(row.multiplier_real)) {
    const imaginary = row.multiplier_imag ? ` + ${number(Math.abs(row.multiplier_imag), 3)}i and its conjugate` : "";
    rows.push(["multiplier", number(row.multiplier_real, 3) + imaginary]);
  }
  if (row.rig_seconds) rows.push(["rig time", clock(row.rig_seconds)]);
  fillPairs("point-values", rows);
  const stability = { 0: "unstable", 1: "stable" }[row.stable] ?? (backbone ? "on the backbone" : "stability undecided");
  fill("point-title", `Point ${row.point} · ${stability}${row.pass > 1 ? ` · pass ${row.pass}` : ""}`);
}
