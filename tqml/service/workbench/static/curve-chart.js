// Torque against angle or time, with strokes, phases, seating point, good band and findings.

import { AXES, axis, colour, draw, plain, rule } from "./plots.js";
import { all, on, one } from "./workbench.js";

const MOST_IN_LEGEND = 4; // the table under the chart names them all
const STROKES = {
  held: { name: "Held", symbol: "square" },
  idle: { name: "Idle", symbol: "square-open" },
  pause: { name: "Pause", symbol: "hourglass" },
  reverse: { name: "Reverse", symbol: "triangle-left" },
  spring_back: { name: "Spring-back", symbol: "triangle-down" },
  pulsing: { name: "Pulsing", symbol: "star" },
};
const STROKE_COLOUR = "#8793a3";

// The reader's choices outlast a change of page. Until they choose, `aligned` is null.
const KEPT = "curve view";
const view = { axis: "angle_deg", aligned: null, steps: false, ...JSON.parse(sessionStorage.getItem(KEPT)), zoom: "whole" };
let data;
let along;

function extent(values) {
  return values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
}

function widened([low, high], share, least = 0) {
  const margin = Math.max((high - low) * share, least);
  return [low - margin, high + margin];
}

const stretch = (values, part) => values.slice(part.start_index, part.end_index + 1);

// A seating point that is itself unusual must not be aligned out of sight.
const isAligned = () => view.aligned ?? data.band?.seats_as_usual ?? true;

function bandTraces(band) {
  if (band?.axis !== along) return [];
  const x = band.x.map((value) => value + (isAligned() ? (band.shift ?? 0) : 0));
  // Moved to the seating point, the band may begin before the tool did.
  const start = data.curve[along][0];
  const first = Math.max(x.findIndex((value) => (value - start) * (x.at(-1) - x[0]) >= 0), 0);
  const edge = { x: x.slice(first), mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: "band" };
  const median = { width: 1, dash: "dot", color: colour("ok") };
  return [
    { ...edge, y: band.low.slice(first), showlegend: false },
    { ...edge, y: band.high.slice(first), fill: "tonexty", fillcolor: "#3f9d6c38", name: "Good curves", legendrank: 2 },
    { ...edge, y: band.median.slice(first), line: median, showlegend: false },
  ];
}

function otherTraces(curve, others) {
  return others.filter((other) => other[along]).map((other) => {
    const [own, theirs] = [curve.seating[along], other.seating[along]];
    const shift = isAligned() && own !== null && theirs !== null ? own - theirs : 0;
    return {
      x: other[along].map((x) => x + shift),
      y: other.torque_nm,
      mode: "lines",
      name: plain(other.name),
      showlegend: others.length <= MOST_IN_LEGEND,
      line: { width: 1.1, color: other.colour },
      hovertemplate: `${plain(other.name)}<br>%{y:.3~r} N·m<extra></extra>`,
    };
  });
}

/** Say where the band and the other curves have been put. */
function showAlignment({ curve, band, others }) {
  const hasBand = band?.axis === along && band.shift !== null;
  one("#alignment").hidden = curve.seating[along] === null || !(hasBand || others.length);
  one("#aligned").checked = isAligned();
  const moved = isAligned() ? "The band is moved by as much." : "The band stands where the good curves run.";
  const plainly = isAligned() ? "The other curves are moved to this one's seating point." : "Each curve is drawn as it was recorded.";
  one("#alignment [role=status]").textContent = hasBand ? `This curve seats ${band.seats} than the median. ${moved}` : plainly;
}

/** All that the tool did but turn forward, in grey with a shape for each kind. */
function strokeTraces(curve, strokes) {
  return Object.entries(STROKES).flatMap(([kind, { name, symbol }]) => {
    const own = strokes.filter((stroke) => stroke.name === kind);
    const shared = { name, legendgroup: name, legendrank: 4, hovertemplate: `<b>%{y:.3~r} N·m</b> at ${AXES[along].hover}<br>${name}<extra></extra>` };
    const at = (pick) => ({ x: own.flatMap((stroke) => pick(curve[along], stroke)), y: own.flatMap((stroke) => pick(curve.torque_nm, stroke)) });
    const marker = { symbol, size: 9, color: STROKE_COLOUR, line: { width: symbol.endsWith("open") ? 1.5 : 0 } };
    const lines = { ...at((values, stroke) => [...stretch(values, stroke), null]), mode: "lines", line: { width: 2.5, color: STROKE_COLOUR } };
    const marks = { ...at((values, stroke) => values[Math.round((stroke.start_index + stroke.end_index) / 2)]), mode: "markers", marker };
    return own.length ? [{ ...shared, ...lines, showlegend: false }, { ...shared, ...marks }] : [];
  });
}

// Of torques, a level can be drawn against the axis; a fall or a ripple cannot.
const isLevel = ({ quantity }) => /(^|_)torque_nm$/.test(quantity ?? "") && quantity !== "clamping_torque_nm";

/** For each finding about a level of torque, its usual or allowed range as a bar at its place. */
function usualTraces(curve, findings) {
  const drawn = findings.filter((f) => isLevel(f) && f.start_index !== null && f.usual_low !== null && f.usual_high !== null);
  const sign = extent(curve.torque_nm).reduce((a, b) => a + b) < 0 ? -1 : 1;
  const nameOf = (finding) => (finding.kind === "limit" ? "Allowed" : "Usual");
  return drawn.map((finding, index) => {
    const [low, high] = [finding.usual_low, finding.usual_high].map((value) => sign * Math.abs(value));
    const [name, color] = [nameOf(finding), colour(finding.kind === "limit" ? "nok" : "ok")];
    // A level of one sample, as the peak is, stands where the curve has it; a mean in the middle.
    const gaps = stretch(curve.torque_nm, finding).map((value) => Math.abs(Math.abs(value) - Math.abs(finding.value)));
    const isPoint = /^(peak|final|seating)_/.test(finding.quantity) && finding.value !== null;
    const x = curve[along][finding.start_index + (isPoint ? gaps.indexOf(extent(gaps)[0]) : Math.floor(gaps.length / 2))];
    return {
      x: [x, x],
      y: sign > 0 ? [finding.usual_low, finding.usual_high] : [low, high],
      mode: "lines+markers",
      name: `${name} range`,
      legendgroup: name,
      legendrank: 5,
      showlegend: index === drawn.map(nameOf).indexOf(name),
      line: { width: name === "Usual" ? 3 : 1, color },
      marker: { symbol: "line-ew", size: 12, line: { width: 2, color } },
      hovertemplate: `${name}: ${finding.usual_low.toPrecision(3)} to ${finding.usual_high.toPrecision(3)} N·m<br>Here: ${finding.value?.toPrecision(3)} N·m<extra></extra>`,
    };
  });
}

const shownSteps = () => (view.steps ? data.steps : []);

function stepNames(curve, [left, right]) {
  const upright = { yref: "paper", y: 1, xanchor: "left", yanchor: "top", textangle: -90, showarrow: false };
  const named = shownSteps().map((step) => ({ ...upright, x: curve[along][step.start_index], text: plain(step.name.slice(0, 40)) }));
  return named.filter(({ x }) => left <= x && x <= right);
}

function ownTraces(curve) {
  const [x, y] = [curve[along], curve.torque_nm];
  const phaseAt = (index) => curve.phases.find((p) => p.start_index <= index && index <= p.end_index);
  const mark = curve.verdict === "nok" ? "#cf3a2d55" : "#dd9a1266";
  const places = curve.places.map((place) => ({
    x: stretch(x, place),
    y: stretch(y, place),
    mode: place.start_index === place.end_index ? "markers" : "lines",
    line: { width: 10, color: mark },
    marker: { size: 18, color: mark },
    hoverinfo: "skip",
    showlegend: false,
  }));
  const line = {
    x,
    y,
    mode: "lines",
    name: "This curve",
    legendrank: 1,
    line: { width: 1.75, color: colour("ink") },
    text: x.map((_, index) => phaseAt(index)?.name ?? ""),
    hovertemplate: `<b>%{y:.3~r} N·m</b> at ${AXES[along].hover}<br>%{text}<extra></extra>`,
  };
  const drawn = [...places, line, ...strokeTraces(curve, data.strokes), ...usualTraces(curve, data.findings)];
  if (curve.seating_index === null) return drawn;
  const seating = {
    x: [x[curve.seating_index]],
    y: [y[curve.seating_index]],
    mode: "markers",
    name: "Seating point",
    legendrank: 3,
    marker: { size: 10, color: "#fff", line: { width: 2.5, color: colour("accent") } },
    hovertemplate: `Seating at ${AXES[along].hover}<br>%{y:.3~r} N·m<extra></extra>`,
  };
  return [...drawn, seating];
}

/** A ribbon above the chart, and a wash faint enough to leave the band its colour. */
function phaseShapes(curve, phase) {
  const [x0, x1] = extent(curve[along].slice(phase.start_index, phase.end_index + 2)); // up to the next
  const shape = { type: "rect", x0, x1, yref: "paper", fillcolor: data.phase_colours[phase.name], line: { width: 0 } };
  return [
    { ...shape, y0: 0, y1: 1, opacity: 0.06, layer: "below" },
    { ...shape, ysizemode: "pixel", yanchor: 1, y0: 0, y1: 4, opacity: 0.85 },
  ];
}

/** The phases' names, as many as fit above the stretch in view. */
function phaseNames(curve, [left, right], pixels) {
  const scale = pixels / (right - left);
  const spans = curve.phases.map((phase) => {
    const [start, end] = extent(stretch(curve[along], phase));
    const [low, high] = [Math.max(start, left), Math.min(end, right)];
    return { name: phase.name, x: (low + high) / 2, width: (high - low) * scale };
  });
  const placed = [];
  for (const span of spans.filter(({ width }) => width > 8).sort((a, b) => b.width - a.width)) {
    const room = (other) => 3.2 * (span.name.length + other.name.length) + 6;
    if (placed.every((other) => Math.abs(other.x - span.x) * scale > room(other))) placed.push(span);
  }
  const above = { yref: "paper", y: 1, yanchor: "bottom", yshift: 4, showarrow: false };
  return placed.map(({ name, x }) => ({ ...above, x, text: name[0].toUpperCase() + name.slice(1) }));
}

/** A numbered pin for each reason, stacked where several point at one spot. */
function pins(curve, [left, right], pixels) {
  const taken = [];
  return curve.places.map((place) => {
    // The highest sample of the middle third, above which the pin hides nothing.
    const third = Math.floor((place.end_index - place.start_index) / 3);
    const central = curve.torque_nm.slice(place.start_index + third, place.end_index - third + 1);
    const middle = place.start_index + third + central.indexOf(extent(central)[1]);
    const x = curve[along][middle];
    const at = ((x - left) / (right - left)) * pixels;
    const below = taken.filter((other) => Math.abs(other - at) < 24).length;
    taken.push(at);
    // Beside a fall there is room to the right; beside a rise, to the left.
    const falls = curve.torque_nm[place.end_index] < 0.8 * curve.torque_nm[place.start_index];
    const side = at < 90 || (falls && at < pixels - 90) ? 1 : -1;
    return {
      x,
      y: curve.torque_nm[middle],
      text: `<b>${place.reason_index + 1}</b>`,
      ax: side * (26 + 24 * below),
      ay: -24,
      width: 14,
      arrowhead: 0,
      arrowwidth: 1,
      arrowcolor: colour("ink"),
      bgcolor: colour("ink"),
      borderpad: 2,
      font: { color: "#fff" },
    };
  });
}

function notes(chart, range) {
  const pixels = chart.clientWidth - 80;
  return [...phaseNames(data.curve, range, pixels), ...stepNames(data.curve, range), ...pins(data.curve, range, pixels)];
}

function rangeInView(curve, traces) {
  const x = curve[along];
  const [low, high] = extent(x);
  if (Array.isArray(view.zoom)) {
    return widened(extent(view.zoom.flatMap((place) => stretch(x, place))), 0.4, (high - low) / 25);
  }
  if (view.zoom === "seated" && curve.seating_index !== null) {
    return widened(extent(x.slice(curve.seating_index)), 0.25, (high - low) / 100);
  }
  return widened(extent(traces.flatMap((trace) => extent(trace.x.filter((x) => x !== null)))), 0.015);
}

async function redraw() {
  const chart = one("#curve-chart");
  const { curve, band, others } = data;
  along = curve[view.axis] ? view.axis : Object.keys(AXES).find((name) => curve[name]);
  const traces = [...bandTraces(band), ...otherTraces(curve, others), ...ownTraces(curve)];
  const range = rangeInView(curve, traces);
  const shapes = curve.phases.flatMap((phase) => phaseShapes(curve, phase));
  const divider = { color: colour("ink-3"), dash: "3px,3px" };
  shapes.push(...shownSteps().map((step) => rule("x", curve[along][step.start_index], divider)));
  showAlignment(data);
  sessionStorage.setItem(KEPT, JSON.stringify(view));
  if (one("#steps")) one("#steps").checked = view.steps;
  for (const button of all("[data-view]")) {
    const { view: setting, value } = button.dataset;
    button.setAttribute("aria-pressed", value === (setting === "axis" ? along : String(view[setting])));
  }
  await draw(chart, traces, {
    margin: { l: 58, r: 22, t: 28, b: 64 },
    xaxis: axis({ title: { text: `${AXES[along].quantity} (${AXES[along].unit})`, standoff: 8 }, range }),
    yaxis: axis({ title: { text: "Torque (N·m)", standoff: 10 }, rangemode: "tozero" }),
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 0, yref: "container", yanchor: "bottom" },
    showlegend: true,
    shapes,
    annotations: notes(chart, range),
  });
  chart.removeAllListeners("plotly_relayout");
  chart.on("plotly_relayout", (change) => {
    if ("annotations" in change) return;
    if (!change.autosize) for (const button of all("[data-view=zoom]")) button.setAttribute("aria-pressed", false);
    Plotly.relayout(chart, { annotations: notes(chart, chart.layout.xaxis.range) });
  });
}

/** Draw the curve that the page holds now. */
export function showCurve() {
  data = JSON.parse(one("#curve-data")?.textContent ?? "null");
  if (one("#curve-chart")) one("#curve-chart").hidden = one("#alignment").hidden = !data;
  if (Array.isArray(view.zoom)) view.zoom = "whole";
  return data && redraw();
}

on("click", "[data-view]", (button) => {
  view[button.dataset.view] = button.dataset.value;
  return redraw();
});
function zoomTo(stretches) {
  view.zoom = stretches;
  one("#curve-chart").scrollIntoView({ block: "nearest" });
  return redraw();
}
on("click", "[data-reason]", ({ dataset }) => zoomTo(data.curve.places.filter((place) => place.reason_index === Number(dataset.reason))));
on("click", "[data-stretch]", ({ dataset }) => {
  const [start_index, end_index] = dataset.stretch.split(" ").map(Number);
  return zoomTo([{ start_index, end_index }]);
});
on("change", "#steps", (box) => {
  view.steps = box.checked;
  one("#curve-chart").scrollIntoView({ block: "nearest" });
  return redraw();
});
on("change", "#aligned", (box) => {
  view.aligned = box.checked;
  return redraw();
});
