// Torque against angle or time, with phases, seating point, good band and the reasons' places.

import { axis, colour, draw, plain } from "./plots.js";
import { all, on, one } from "./workbench.js";

const AXES = {
  angle_deg: { title: "Angle (°)", hover: "%{x:,.1f}°" },
  time_s: { title: "Time (s)", hover: "%{x:,.3f} s" },
};
const SYMBOLS = ["square", "diamond", "triangle-up", "cross"]; // dashes get lost in a noisy curve
const OTHERS = ["#1f5bb5", "#9a4fb0", "#b36b00", "#007f86"];

// The reader's choices outlast a change of curve.
const view = { axis: "angle_deg", zoom: "whole", aligned: true };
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

function bandTraces(band) {
  if (band?.axis !== along) return [];
  // The band is laid at seating, so it may begin before the tool did.
  const start = data.curve[along][0];
  const first = band.x.findIndex((x) => (x - start) * (band.x.at(-1) - band.x[0]) >= 0);
  const edge = { x: band.x.slice(first), mode: "lines", line: { width: 0 }, hoverinfo: "skip", legendgroup: "band" };
  const median = { width: 1, dash: "dot", color: colour("ok") };
  return [
    { ...edge, y: band.low.slice(first), showlegend: false },
    { ...edge, y: band.high.slice(first), fill: "tonexty", fillcolor: "#3f9d6c38", name: "Good curves", legendrank: 2 },
    { ...edge, y: band.median.slice(first), line: median, showlegend: false },
  ];
}

function otherTraces(curve, others) {
  const drawn = others.filter((other) => other[along]);
  const crowd = drawn.length > OTHERS.length;
  return drawn.map((other, index) => {
    const seated = view.aligned && curve.seating_index !== null && other.seating_index !== null;
    const shift = seated ? curve[along][curve.seating_index] - other[along][other.seating_index] : 0;
    return {
      x: other[along].map((x) => x + shift),
      y: other.torque_nm,
      mode: crowd ? "lines" : "lines+markers",
      marker: { symbol: SYMBOLS[index], size: 7, maxdisplayed: 9 },
      name: crowd ? `${drawn.length} other curves` : plain(other.name),
      legendgroup: crowd ? "others" : undefined,
      showlegend: !crowd || index === 0,
      line: crowd ? { width: 1, color: "#1f5bb566" } : { width: 1, color: OTHERS[index] },
      hovertemplate: `${plain(other.name)}<br>%{y:.3~r} N·m<extra></extra>`,
    };
  });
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
  if (curve.seating_index === null) return [...places, line];
  const seating = {
    x: [x[curve.seating_index]],
    y: [y[curve.seating_index]],
    mode: "markers",
    name: "Seating point",
    legendrank: 3,
    marker: { size: 10, color: "#fff", line: { width: 2.5, color: colour("accent") } },
    hovertemplate: `Seating at ${AXES[along].hover}<br>%{y:.3~r} N·m<extra></extra>`,
  };
  return [...places, line, seating];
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
  return [...phaseNames(data.curve, range, pixels), ...pins(data.curve, range, pixels)];
}

function rangeInView(curve, traces) {
  const x = curve[along];
  const [low, high] = extent(x);
  if (typeof view.zoom === "number") {
    const places = curve.places.filter((place) => place.reason_index === view.zoom);
    return widened(extent(places.flatMap((place) => stretch(x, place))), 0.4, (high - low) / 25);
  }
  if (view.zoom === "seated" && curve.seating_index !== null) {
    return widened(extent(x.slice(curve.seating_index)), 0.25, (high - low) / 100);
  }
  return widened(extent(traces.flatMap((trace) => extent(trace.x))), 0.015);
}

async function redraw() {
  const chart = one("#curve-chart");
  const { curve, band, others } = data;
  along = curve[view.axis] ? view.axis : Object.keys(AXES).find((name) => curve[name]);
  const traces = [...bandTraces(band), ...otherTraces(curve, others), ...ownTraces(curve)];
  const range = rangeInView(curve, traces);
  const shapes = curve.phases.flatMap((phase) => phaseShapes(curve, phase));
  for (const button of all("[data-view]")) {
    const { view: setting, value } = button.dataset;
    button.setAttribute("aria-pressed", value === (setting === "axis" ? along : String(view[setting])));
  }
  await draw(chart, traces, {
    margin: { l: 58, r: 22, t: 28, b: 64 },
    xaxis: axis({ title: { text: AXES[along].title, standoff: 8 }, range }),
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
  data = JSON.parse(one("#curve-data").textContent);
  if (typeof view.zoom === "number") view.zoom = "whole";
  return redraw();
}

on("click", "[data-view]", (button) => {
  view[button.dataset.view] = button.dataset.value;
  return redraw();
});
on("click", "[data-reason]", (button) => {
  view.zoom = Number(button.dataset.reason);
  one("#curve-chart").scrollIntoView({ block: "nearest" });
  return redraw();
});
on("change", "#aligned", (box) => {
  view.aligned = box.checked;
  return redraw();
});
