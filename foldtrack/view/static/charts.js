// Everything that Plotly draws.

const INK = "#1c2330";
const BLUE = "#0072b2";
const ORANGE = "#d55e00";
const GREY = "#8a94a3";
const PIXELS_PER_POINT = 1.5;
// Past this many markers in view, those that would lie under another are left out.
const CROWD = 1200;
const CELL_PIXELS = 5;

// As a script of its own, Plotly is parsed on another thread while the data arrive.
const plotlyLoaded = new Promise((onload) => {
  const source = [byId("plotly").textContent];
  const src = URL.createObjectURL(new Blob(source, { type: "text/javascript;charset=utf-8" }));
  document.head.append(Object.assign(element("script", { src }), { onload }));
});

// Plotly reads a few HTML tags in its labels.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function axis(title, more = {}) {
  return {
    title: { text: literal(title), standoff: 8 },
    gridcolor: "#edf0f4",
    linecolor: "#b8c0cc",
    showline: true,
    zeroline: false,
    automargin: true,
    exponentformat: "power",
    minexponent: 5,
    ...more,
  };
}

async function chart(target, traces, layout, tools = false) {
  await plotlyLoaded;
  const touch = matchMedia("(pointer: coarse)").matches;
  const { clientWidth: width, clientHeight: height } = target;
  await Plotly.react(
    target,
    traces,
    {
      width,
      height,
      // Room for the usual labels: Plotly draws a chart twice if it has to widen a margin.
      margin: tools ? { l: 64, r: 10, t: 24, b: 48 } : { l: 72, r: 16, t: 16, b: 48 },
      font: { family: "system-ui, sans-serif", size: 12, color: INK },
      showlegend: false,
      hovermode: "closest",
      hoverdistance: 30,
      // A finger must be able to scroll past a chart.
      dragmode: tools && !touch ? "zoom" : false,
      ...layout,
    },
    {
      displaylogo: false,
      displayModeBar: tools,
      modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]],
      doubleClick: "autosize",
      showTips: false,
    },
  );
  // Paper has another width, and no time to draw again, so the picture is scaled to it.
  for (const layer of target.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${width} ${height}`);
  target.style.setProperty("--width", width);
  target.style.setProperty("--height", height);
}

const extent = (lists) =>
  lists.flat().reduce(
    ([low, high], value) => (value === null ? [low, high] : [Math.min(low, value), Math.max(high, value)]),
    [Infinity, -Infinity],
  );

// The range of each zoomed axis, by its letter and label. All panels that have that axis share it.
const zooms = new Map();
let zoomings = 0;
const zoomKey = (plot, name) => `${name} ${plot[`${name}_label`]}`;

/** For each series, the places of the markers to draw; null where there is room for them all. */
function thinned(target, plot, marks) {
  const markers = plot.series.filter((series) => marks[series.role].shape);
  if (markers.reduce((sum, series) => sum + series.x.length, 0) <= CROWD) return null;
  const [[left, right], [bottom, top]] = ["x", "y"].map(
    (name) => zooms.get(zoomKey(plot, name)) ?? extent(markers.map((series) => series[name])),
  );
  const inside = ({ x, y }) =>
    [...x.keys()].filter((i) => x[i] >= left && x[i] <= right && y[i] >= bottom && y[i] <= top);
  const kept = new Map(markers.map((series) => [series, inside(series)]));
  const crowded = [...kept.values()].reduce((sum, places) => sum + places.length, 0) > CROWD;
  const across = target.clientWidth / CELL_PIXELS / (right - left || 1);
  const up = target.clientHeight / CELL_PIXELS / (top - bottom || 1);
  const taken = new Set();
  // Backwards, so that the latest point is the one that stays.
  for (const series of crowded ? markers.reverse() : []) {
    const free = (i) => {
      const cell = Math.round((series.x[i] - left) * across) * 4096 + Math.round((series.y[i] - bottom) * up);
      const key = series.role + cell;
      return !taken.has(key) && taken.add(key);
    };
    kept.set(series, kept.get(series).reverse().filter(free));
  }
  return { kept, crowded };
}

function trace(series, mark, thinning) {
  const colour = series.colour ?? mark.colour;
  const size = mark.size * PIXELS_PER_POINT;
  if (!mark.shape) {
    const line = { color: colour, width: size, dash: mark.dashed ? "dash" : "solid" };
    return { x: series.x, y: series.y, mode: "lines", line, opacity: mark.opacity, hoverinfo: "skip" };
  }
  const places = thinning?.kept.get(series) ?? [...series.x.keys()];
  const pick = (values) => places.map((place) => values[place]);
  const bars = (errors) =>
    errors && !thinning?.crowded
      ? { array: pick(errors).map((error) => error ?? 0), color: colour, thickness: 1, width: 0 }
      : { visible: false };
  const clickable = series.run !== null;
  const hollow = mark.shape === "circle" ? "white" : "rgba(0,0,0,0)";
  return {
    x: pick(series.x),
    y: pick(series.y),
    error_x: bars(series.x_error),
    error_y: bars(series.y_error),
    mode: "markers",
    marker: {
      symbol: mark.shape,
      size: thinning?.crowded && clickable ? size * 0.7 : size,
      color: mark.filled ? colour : hollow,
      opacity: mark.opacity,
      line: { color: mark.outlined ? INK : colour, width: 1.2 },
    },
    name: series.role,
    meta: { run: series.run },
    customdata: clickable ? pick(series.points) : undefined,
    // The frame round a start or a jump must not take the click from its point.
    ...(series.role === "start" || series.role.startsWith("jump")
      ? { hoverinfo: "skip" }
      : { hovertemplate: `${mark.label}<br>%{x:.6~g}, %{y:.6~g}<extra></extra>` }),
  };
}

/** A ring round each marker of the chosen point. */
function ring(plot, chosen) {
  const own = plot.series.filter((series) => series.run === chosen.run);
  const of = (name) => own.flatMap((series) => series[name].filter((_, i) => series.points[i] === chosen.point));
  const marker = { symbol: "circle-open", size: 18, color: ORANGE, line: { width: 2 } };
  return { x: of("x"), y: of("y"), mode: "markers", marker, hoverinfo: "skip", name: "chosen" };
}

/** A line at each end of a stop range. One that is far away would squeeze the branch, and is left out. */
function stopLines(plot, stops) {
  return ["x", "y"].flatMap((name) => {
    const [low, high] = extent(plot.series.map((series) => series[name]));
    const { range = [], ahead } = stops[plot[`${name}_label`]] ?? {};
    const near = (end) => (end === ahead && low <= high) || Math.abs(end - (low + high) / 2) <= high - low;
    const other = name === "x" ? "y" : "x";
    return range.filter(near).map((end) => ({
      type: "line",
      [`${name}0`]: end,
      [`${name}1`]: end,
      [`${other}ref`]: "paper",
      [`${other}0`]: 0,
      [`${other}1`]: 1,
      layer: "below",
      line: { color: GREY, width: 1.5, dash: "dot" },
    }));
  });
}

function drawPanel(targets, place, { panels, marks, chosen, stops }) {
  const [target, plot] = [targets[place], panels[place]];
  const thinning = thinned(target, plot, marks);
  const traces = plot.series.map((series) => trace(series, marks[series.role], thinning));
  const empty = !plot.series.length;
  // The page remembers the zoom, so Plotly must not.
  const axisOf = (name, range = zooms.get(zoomKey(plot, name))) =>
    axis(plot[`${name}_label`], {
      ...(range ? { range: [...range], autorange: false } : { autorange: true }),
      ...(empty ? { showticklabels: false, showgrid: false } : {}),
      uirevision: `${zoomKey(plot, name)} ${zoomings}`,
    });
  const layout = {
    xaxis: axisOf("x", plot.below ? targets[0].layout.xaxis.range : undefined),
    yaxis: { ...axisOf("y"), ...(plot.square ? { scaleanchor: "x" } : {}) },
    annotations: empty ? [{ text: "no points", showarrow: false, xref: "paper", yref: "paper" }] : [],
    shapes: stopLines(plot, stops),
    uirevision: "tools",
  };
  if (panels.at(-1).below) {
    const lowest = place === panels.length - 1;
    if (!lowest) Object.assign(layout.xaxis, { title: { text: "" }, showticklabels: false });
    layout.margin = { l: 84, r: 10, t: 24, b: lowest ? 48 : 6 };
  }
  // Plotly leaves a margin round markers, but none round those lines.
  const spacers = layout.shapes.map(({ x0, y0, xref }) => ({ x: [xref ? plot.series[0].x[0] : x0], y: [xref ? y0 : plot.series[0].y[0]], opacity: 0, hoverinfo: "skip" }));
  return chart(target, [...traces, ring(plot, chosen), ...spacers], layout, true);
}

function followZoom(target, change) {
  const changed = (start) => Object.keys(change).some((key) => key.startsWith(start));
  for (const name of ["x", "y"].filter((name) => changed(`${name}axis.range`))) {
    zooms.set(zoomKey(target.plot, name), [...target.layout[`${name}axis`].range]);
  }
  if (changed("xaxis.autorange")) zooms.clear();
  zoomings += 1;
}

/** `onChoose` hears of a click on a point, and with no arguments of a zoom. */
async function drawPanels(targets, figure, onChoose) {
  for (const [place, plot] of figure.panels.entries()) {
    const target = Object.assign(targets[place], { plot });
    const fresh = !target.layout;
    await drawPanel(targets, place, figure);
    if (!fresh) continue;
    target.on("plotly_relayout", (change) => {
      followZoom(target, change);
      onChoose();
    });
    target.on("plotly_click", ({ points: [hit] }) => {
      if (hit.customdata !== undefined) onChoose(hit.data.meta.run, hit.customdata);
    });
  }
}

const GLYPHS = {
  circle: "M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  square: "M-4-4h8v8h-8z",
  diamond: "M0-6l6 6-6 6-6-6z",
  "triangle-up": "M0-6l6 11h-12z",
  "triangle-down": "M0 6l6-11h-12z",
  star: "M0-6l1.5 4.2h4.5l-3.6 2.8 1.4 4.5-3.8-2.7-3.8 2.7 1.4-4.5-3.6-2.8h4.5z",
  hexagram: "M0-6.5l1.9 3.2h3.7l-1.8 3.3 1.8 3.3h-3.7l-1.9 3.2-1.9-3.2h-3.7l1.8-3.3-1.8-3.3h3.7z",
  x: "M-3-5l3 3 3-3 2 2-3 3 3 3-2 2-3-3-3 3-2-2 3-3-3-3z",
};

/** Outside the chart, where it wraps on a phone without squeezing the axes. */
function drawLegend({ panels, marks, stops }, remark) {
  const entry = (label, path) =>
    element("li", {}, element("svg", { viewBox: "-9 -7 18 14" }, element("path", path)), label);
  const stroke = (colour, width) => ({ d: "M-9 0h18", stroke: colour, "stroke-width": width });
  const all = panels.flatMap((plot) => plot.series);
  const { key, labels, note } = panels[0];
  fill("figure-note", [note, remark].filter(Boolean).join(". "));
  const entries = key.map(([label, colour]) => entry(label, stroke(colour, 7)));
  for (const [role, mark] of Object.entries(marks)) {
    const series = all.find((each) => each.role === role);
    if (!series || !(labels[role] ?? mark.label)) continue;
    const colour = series.colour && key.length ? INK : (series.colour ?? mark.colour);
    const look = { d: GLYPHS[mark.shape], fill: mark.filled ? colour : "white", opacity: mark.opacity };
    const line = { ...stroke(colour, mark.size * PIXELS_PER_POINT), opacity: mark.opacity, "stroke-dasharray": mark.dashed ? "5 3" : "none" };
    entries.push(entry(labels[role] ?? mark.label, mark.shape ? { ...look, stroke: mark.outlined ? INK : colour } : line));
  }
  if (all.some((series) => series.x_error || series.y_error)) entries.push(entry("95% interval", stroke(INK, 1)));
  if (panels.some((plot) => stopLines(plot, stops).length)) {
    entries.push(entry("stop range", { ...stroke(GREY, 1.5), "stroke-dasharray": "2 3" }));
  }
  fill("legend", ...entries);
}

/** One period of the response, over the command that held it. */
function drawOrbit(response, commands, { units, period_multiple: periods, self_excited }) {
  const line = (y, colour, yaxis) => ({
    x: y.map((_, sample) => (periods * sample) / y.length),
    y,
    yaxis,
    mode: "lines",
    line: { color: colour, width: 2 },
    hovertemplate: "%{y:.5~g}<extra></extra>",
  });
  return chart(byId("orbit"), [line(response, BLUE, "y"), line(commands, ORANGE, "y2")], {
    xaxis: axis(`${self_excited ? "" : "forcing "}phase (periods)`, { range: [0, periods], dtick: periods > 1 ? 1 : 0.25, anchor: "y2" }),
    yaxis: axis(titled("response", units.response), { domain: [0.53, 1], nticks: 5 }),
    yaxis2: axis(titled("command", units.command), { domain: [0, 0.45], nticks: 5 }),
  });
}

/** The residual in each period: a line for each setpoint, up to a dot for its verdict. */
function drawSettling({ holds, tolerance }) {
  // A zero has no logarithm.
  const of = (steps) => ({ x: steps.map((step) => step[0]), y: steps.map((step) => step[1] || null) });
  const lines = (probing, color) => ({
    ...of(holds.filter((hold) => hold.probing === probing).flatMap((hold) => [...hold.steps, [null]])),
    mode: "lines+markers",
    line: { color, width: 1.5 },
    marker: { size: 3 },
    hovertemplate: `${probing ? "probing: " : ""}%{y:.3~g}<extra></extra>`,
  });
  const judged = holds.filter((hold) => hold.verdict && hold.verdict !== "elapsed");
  const verdicts = {
    ...of(judged.map((hold) => hold.steps.at(-1))),
    text: judged.map((hold) => hold.verdict),
    mode: "markers",
    marker: { size: 7, color: judged.map((hold) => (hold.verdict === "settled" ? "#009e73" : "#d1242f")) },
    hovertemplate: "%{text}<extra></extra>",
  };
  // Whole decades round the tolerance and every residual, so that the axis always has ticks.
  const residuals = holds.flatMap((hold) => of(hold.steps).y);
  const [low, high] = extent([residuals, [tolerance]]).map(Math.log10);
  const range = [Math.floor(low) - 0.1, Math.ceil(high) + 0.1];
  const line = { color: GREY, width: 1, dash: "dash" };
  const label = { text: "tolerance", font: { size: 11 }, bgcolor: "white", showarrow: false };
  return chart(byId("settling"), [lines(true, "#b8c0cc"), lines(false, BLUE), verdicts], {
    xaxis: axis("forcing period", { tickformat: ",~r" }),
    yaxis: axis("residual (scales)", { type: "log", dtick: 1, range }),
    shapes: [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: tolerance, y1: tolerance, line }],
    annotations: [{ ...label, xref: "paper", x: 0.01, y: Math.log10(tolerance) }],
  });
}
