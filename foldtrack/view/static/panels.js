// The parts of the page that are text.

const TONES = { running: "good", paused: "warning", finished: "found", stopped: "warning", waiting: "plain" };
const ALERTS_SHOWN = 3;
const SOURCES = { measured: "measured", inferred: "inferred", model: "computed" };
const BEGINNINGS = { import: "imported", reference: "computed" };
// The most urgent first.
const URGENCY = ["bad", "warning", "good", "plain", "found"];
// A signal that has used this share of its range is near its limit.
const NEAR_LIMIT = 0.9;

const activity = ({ stage, doing }) => (stage ? `${stage}, ${doing}` : doing);

/** The word for a run's state, its tone, and the sentence that says whether the run is alive. */
function verdict(run, live) {
  const word = capital(run.status);
  const tone = TONES[run.status] ?? "bad";
  if (run.status === "waiting" && run.reason) return ["Not started", "warning", `${capital(run.reason)}.`];
  if (run.status === "waiting") return [word, tone, "This run has not started."];
  if (run.status === "unreadable") return [word, tone, run.reason];
  if (!["running", "paused"].includes(run.status)) return [word, tone, `Not running: ${run.reason}`];
  if (!live) return ["Snapshot", "warning", `The run was ${run.status} when this report was written.`];
  if (run.doing === "waiting for the link") return ["No link", "warning", "The run is alive, and waiting for the link."];
  if (run.silent_seconds) {
    return ["Silent", "warning", `The process is alive, but has written nothing for ${clock(run.silent_seconds)}.`];
  }
  return [word, tone, run.status === "paused" ? "The run is alive, and holds the rig." : `The run is alive: ${activity(run)}.`];
}

/** Among several runs the word is that of the most urgent, and the sentence that of the chosen one. */
function overallVerdict({ runs, live }, chosen) {
  const own = verdict(chosen, live);
  if (!runs.length) return own;
  // A survey speaks for its legs.
  const states = runs.filter((run) => !run.leg).map((run) => verdict(run, live));
  if (states.length === 1 && !chosen.leg) return own;
  const [word, tone] = URGENCY.map((each) => states.find((state) => state[1] === each)).find(Boolean);
  const times = states.filter((state) => state[0] === word).length;
  const share = times < states.length ? `${times} of ${states.length} ${word.toLowerCase()}` : word;
  return [share, tone, `${chosen.label}: ${own[0].toLowerCase()}. ${own[2]}`];
}

function whence({ job, origin, events: { began, ended } }) {
  const beginning = began && `${BEGINNINGS[job] ?? "started"} ${moment(1000 * began)}${origin ? ` from ${origin}` : ""}`;
  return [beginning, ended && `ended ${moment(1000 * ended)}`].filter(Boolean);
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
  const legs = runs.some((run) => run.leg);
  fill("runs-title", legs ? "Plan" : "Runs");
  for (const [word] of states.filter((_, place) => runs[place].leg === legs)) tally.set(word, (tally.get(word) ?? 0) + 1);
  fill("tally", [...tally].map(([word, times]) => `${times} ${word.toLowerCase()}`).join(", "));
  const row = (run, place) => [
    element("button", { "data-run": place, "aria-current": place === chosen }, run.label),
    element("span", { class: "badge", "data-tone": states[place][1] }, states[place][0]),
    ...(run.revision ? [count(run.points), run.bifurcations?.toLocaleString("en") ?? "–", clock(run.rig_seconds)] : ["", "", ""]),
    live && run.doing ? activity(run) : run.reason,
  ];
  // What has failed comes first, where it cannot be missed.
  const failed = (place) => states[place][1] === "bad";
  const places = [...runs.keys()].sort((one, other) => failed(other) - failed(one));
  const headings = ["Run", "State", "Points", "Bifurcations", "Rig time", "Remark"];
  fillTable("run-list", headings, places.map((place) => row(runs[place], place)));
}

function showAlerts(problems, warnings) {
  const alert = (tone) => (text) => element("li", { "data-tone": tone }, text);
  const earlier = warnings.slice(0, -ALERTS_SHOWN);
  fill("latest-alerts", ...problems.map(alert("bad")), ...warnings.slice(-ALERTS_SHOWN).map(alert("warning")));
  fill("earlier-count", counted(earlier.length, "earlier warning"));
  fill("earlier-alerts", ...earlier.map(alert("warning")));
  byId("earlier").hidden = !earlier.length;
  byId("alerts").hidden = !problems.length && !warnings.length;
}

/** Shows each signal's peak, and returns the totals that sum them up. */
function showLimits({ limits, units }) {
  byId("limits-card").hidden = !limits;
  if (!limits) return [];
  const { clamped_seconds: clamped, ...peaks } = limits;
  const signals = Object.entries(peaks).map(([key, peak]) => {
    const name = key.replace("channels.", "");
    return { ...peak, name, unit: units[key === name ? name.replace("drive", "command") : `${name}_mean`] };
  });
  // Rounded down, so that 100% means that the limit was reached.
  const percent = (share) => `${share < 0.1 ? number(100 * share, 2) : Math.floor(100 * share + 1e-4)}%`;
  const meter = (share) => element("meter", { value: share, high: NEAR_LIMIT, optimum: 0 });
  const rows = signals.map(({ name, least, greatest, unit, share }) => [
    name,
    `${number(least, 4)} to ${quantity(greatest, unit, 0, 4)}`,
    share === null ? "no limit" : element("span", {}, meter(share), ` ${percent(share)}`),
  ]);
  fillTable("limits", ["signal", "reached", "share of its limit"], rows);
  const time = quantity(clamped, "s", 0, 3);
  fill("limits-hint", clamped ? `the command was clamped for ${time}` : "the command was never clamped");
  const [nearest] = signals.filter(({ share }) => share !== null).sort((one, other) => other.share - one.share);
  return [
    ...(nearest ? [[`${nearest.name}, of its limit`, percent(nearest.share), nearest.share >= NEAR_LIMIT ? "warning" : ""]] : []),
    ...(clamped ? [["command clamped", time, "warning"]] : []),
  ];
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
  byId("bifurcations-card").hidden = total === null;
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

function showModes({ modes }) {
  byId("modes-card").hidden = !modes;
  if (!modes) return;
  fill("modes-hint", modes.length ? "± is 95%; a shape is relative to the response" : "none found so far");
  const sensors = Object.keys(modes[0] ?? {}).filter((column) => column.endsWith("_shape"));
  const signed = (mode, column) => (mode[column] === null ? NaN : mode[column] * Math.cos(mode[`${column}_phase`]));
  const rows = modes.map((mode) => [
    mode.mode,
    quantity(mode.frequency, "", mode.frequency_error, 6),
    quantity(100 * mode.damping_ratio, "", 100 * mode.damping_error, 3),
    quantity(mode.modal_mass, "", mode.modal_mass_error, 3),
    ...sensors.map((column) => quantity(signed(mode, column), "", mode[`${column}_error`], 3)),
  ]);
  fillTable("modes", ["mode", "frequency (Hz)", "damping ratio (%)", "modal mass", ...sensors.map(words)], rows);
}

function showEvents({ count: total, latest }) {
  fill("events-hint", total > latest.length ? `${count(latest.length)} of ${count(total)}, with all the trouble` : "newest first");
  const item = ([seconds, time, tone, text]) => {
    const day = time ? [element("time", {}, moment(1000 * time, { second: "2-digit" }))] : [];
    return element("li", { "data-tone": tone }, element("time", { title: "rig time" }, clock(seconds)), element("span", {}, text), ...day);
  };
  fill("events", ...latest.map(item));
}

/** From the least and the most that is left, of which the second may be unknown. */
function timeLeft([least, most]) {
  if (most === null) return least < 1 ? "not known" : `${clock(least)} or more`;
  if (least > 0.9 * most) return `about ${clock(most)}`;
  return least < 1 ? `up to ${clock(most)}` : `${clock(least)} to ${clock(most)}`;
}

function showDetails(run, details) {
  showAlerts(details.problems, details.warnings);
  const { stop, passes, legs } = details;
  const legsThat = (status) => legs?.filter((leg) => leg.status === status).length;
  const outOf = (text, most) => (most ? `${text} of ${most}` : text);
  const driven = !(details.job in BEGINNINGS);
  const totals = [
    details.period_multiple > 1 && ["forcing periods an orbit", count(details.period_multiple)],
    details.modes && ["modes", count(details.modes.length)],
    legs?.length && ["legs finished", outOf(count(legsThat("finished")), count(legs.length))],
    legsThat("failed") && ["legs failed", count(legsThat("failed")), "bad"],
    ["points", outOf(count(run.points), stop.points && count(stop.points))],
    passes > 1 && ["pass", outOf(count(details.pass), count(Math.max(passes, details.pass)))],
    details.fold_points && ["fold points", count(details.fold_points)],
    run.bifurcations !== null && ["bifurcations", count(run.bifurcations) + (stop.folds ? ` (stop at fold ${stop.folds})` : "")],
    driven && ["losses of control", count(details.losses), details.losses ? "bad" : ""],
    ...showLimits(details),
    details.periods && ["periods", count(details.periods)],
    run.rig_seconds && ["rig time", outOf(clock(run.rig_seconds), stop.hours && clock(3600 * stop.hours))],
    run.seconds_left && ["rig time left", timeLeft(run.seconds_left)],
  ];
  fillPairs("totals", totals.filter(Boolean));
  showBifurcations(details, run.bifurcations);
  showJumps(details);
  showModes(details);
  showEvents(details.events);
  showLink(details);
  fill("notes", details.notes);
  fill("campaign", details.campaign);
}

function showSettling(settling, doing) {
  byId("settling-card").hidden = !settling;
  if (!settling) return;
  const stale = !doing || doing === "waiting for the link";
  fill("settling-title", stale ? "Last settling" : doing === "holding" ? "Settling now" : capital(doing));
  const { place, probing, steps, verdict } = settling.holds.at(-1);
  // Without a place, the setpoint is older than the periods that are shown.
  const waited = `${place ? "" : "at least "}${counted(steps.length, "period")}`;
  const parts = [place, probing && "probing", waited, verdict !== "elapsed" && verdict];
  fill("settling-hint", parts.filter(Boolean).join(" · "));
  return drawSettling(settling);
}

/** A point's row of branch.csv. `drawn` gives a column's value in the figure, where phases are unwrapped. */
function showPointValues(row, details, drawn) {
  const { coordinates, parameter, ordinate, channels, units, backbone, self_excited, measured_by } = details;
  const value = (column, error, digits) => quantity(row[column], units[column], error, digits);
  const percent = (column, error, digits) => `${quantity(100 * row[column], "", 100 * error, digits)}%`;
  const phase = (column) => {
    const turned = Math.abs((drawn(column) ?? NaN) - row[column]) > 1e-3;
    return value(column, row[`${column}_error`], 4) + (turned ? `, drawn at ${number(drawn(column), 4)}` : "");
  };
  // As on the diagram, a point of a flat branch has its error across that.
  const bar = row.upright_error ? { [ordinate]: row.upright_error } : { [parameter]: row.parameter_error };
  const errors = { forcing_frequency: row.frequency_error, ...bar };
  const digits = { forcing_frequency: backbone ? 6 : 5 };
  const term = (column) => (self_excited && column === "forcing_frequency" ? "frequency" : words(column));
  const shown = coordinates.filter((column) => !self_excited || column !== "forcing_amplitude");
  const rows = shown.map((column) => [term(column), value(column, errors[column], digits[column])]);
  if (Number.isFinite(row.damping_ratio)) rows.push(["damping ratio", percent("damping_ratio", row.damping_error, 4)]);
  if (Number.isFinite(row.drive_amplitude)) rows.push(["drive amplitude", value("drive_amplitude", 0, 4)]);
  if (Number.isFinite(row.distortion)) rows.push([`distortion of ${measured_by}`, percent("distortion", 0, 2)]);
  if (Number.isFinite(row.response_phase)) rows.push(["response phase", phase("response_phase")]);
  for (const column of channels.flatMap((name) => [`${name}_amplitude`, `${name}_phase`, `${name}_mean`])) {
    const text = column.endsWith("_phase") ? phase(column) : value(column, row[`${column}_error`], 4);
    if (Number.isFinite(row[column])) rows.push([words(column), text]);
  }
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
