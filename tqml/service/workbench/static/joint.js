// Control charts of single values. A click on a point opens its curve.

import { axis, colour, draw, plain, rule } from "./plots.js";
import { all, link, localTime, one } from "./workbench.js";

const { charts, moves } = JSON.parse(one("#charts-data").textContent);
// Some curves lack a feature, so the charts share one numbering.
const keys = [...new Set(charts.flatMap((chart) => chart.points.map((point) => point.key)))].sort((a, b) => a - b);
const places = new Map(keys.map((key, index) => [key, index + 1]));
const ARROWS = { below: "triangle-down", above: "triangle-up" };
const MARKS = {
  ok: { text: "OK", symbol: "circle", size: keys.length > 400 ? 3 : 4, color: colour("ink-2") },
  suspect: { text: "Suspect", symbol: "diamond", size: 7, color: colour("suspect-mark") },
  nok: { text: "NOK", symbol: "x", size: 7, color: colour("nok-mark") },
};

function traces(chart, [low, high]) {
  const at = (points) => ({
    x: points.map((point) => places.get(point.key)),
    y: points.map((point) => Math.min(Math.max(point.value, low), high)),
  });
  const marks = Object.entries(MARKS).map(([verdict, { text, symbol, size, color }]) => {
    const points = chart.points.filter((point) => point.verdict === verdict);
    const each = (choose) => points.map(choose);
    return {
      ...at(points),
      mode: "markers",
      marker: {
        symbol: each((point) => ARROWS[point.off_axis] ?? symbol),
        size: each((point) => (point.off_axis ? 11 : size)),
        color: each((point) => (point.beyond_limits ? colour("nok-mark") : color)),
        opacity: 1,
        line: { width: 0 },
      },
      customdata: each((point) => [point.key, point.value, localTime(point.at), point.off_axis ? ", off the scale" : ""]),
      hovertemplate: `<b>%{customdata[1]:,.4~r} ${plain(chart.unit)}</b>%{customdata[3]}<br>${text}, received %{customdata[2]}<extra></extra>`,
    };
  });
  const ring = { symbol: "circle-open", size: 8, color: colour("ink"), line: { width: 1 } };
  const outside = chart.points.filter((point) => point.outside && point.verdict === "ok" && !point.off_axis);
  return [
    { ...at(chart.points), mode: "lines", line: { width: 0.6, color: colour("rule-2") }, hoverinfo: "skip" },
    { ...at(outside), mode: "markers", marker: ring, hoverinfo: "skip" },
    ...marks,
  ];
}

/** Write beside the arrows what they stand for, the farthest first, as many as have room. */
function offScaleValues(chart, [low, high], pixels) {
  const beyond = ({ value }) => Math.max(low - value, value - high);
  const written = [];
  for (const point of chart.points.filter(({ off_axis }) => off_axis).sort((a, b) => beyond(b) - beyond(a))) {
    const [x, y] = [places.get(point.key), point.off_axis === "below" ? low : high];
    if (written.some((other) => other.y === y && (Math.abs(other.x - x) * pixels) / keys.length < 46)) continue;
    const text = point.value.toLocaleString("en-GB", Math.abs(point.value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
    written.push({ x, y, text, yshift: y === low ? -11 : 11, showarrow: false, font: { size: 10.5, color: colour("ink") } });
  }
  return written;
}

async function show(element) {
  const chart = charts[element.dataset.chart];
  const [low, high] = chart.axis;
  const control = { color: colour("ink-3"), dash: "4px,3px" };
  const limit = { color: colour("nok"), width: 2 };
  const lines = [[chart.centre, { color: colour("ink-3") }], [chart.low, control], [chart.high, control]];
  lines.push(...chart.limits.map((value) => [value, limit]));
  const shapes = lines.filter(([value]) => value !== null).map(([value, line]) => rule("y", value, line));
  const annotations = offScaleValues(chart, [low, high], element.clientWidth - 70);
  const end = keys.length * 1.01 + 0.5;
  const move = moves.find(({ feature }) => feature === chart.name);
  const began = move ? keys.findIndex((key) => key >= move.since_key) : -1;
  if (began >= 0) {
    const wash = { fillcolor: colour("suspect-wash"), opacity: 0.7, line: { width: 0 }, layer: "below" };
    shapes.push({ type: "rect", x0: began + 0.5, x1: end, yref: "paper", y0: 0, y1: 1, ...wash });
    const corner = { x: end, xanchor: "right", yref: "paper", y: 1, yanchor: "bottom", showarrow: false };
    annotations.push({ ...corner, text: move.now > move.usual ? "Drifted up" : "Drifted down", font: { size: 11, color: colour("suspect") } });
  }
  const room = (side) => (chart.points.some(({ off_axis }) => off_axis === side) ? 0.17 : 0.04) * (high - low);
  await draw(element, traces(chart, [low, high]), {
    margin: { l: 56, r: 10, t: 16, b: 30 },
    xaxis: axis({ range: [0.5 - keys.length / 100, end], showgrid: false, dtick: keys.length < 10 ? 1 : undefined }),
    yaxis: axis({ range: [low - room("below"), high + room("above")], nticks: 5 }),
    showlegend: false,
    shapes,
    annotations,
  });
  element.on("plotly_click", ({ points }) => location.assign(link(`/curves/${points[0].customdata[0]}`)));
}

for (const element of all("[data-chart]")) await show(element);
