// Groups of curves side by side: their bands, and histograms of what differs.

import { AXES, axis, bandOf, draw, plain } from "./plots.js";
import { all, on, one } from "./workbench.js";

const { comparison, colours, most } = JSON.parse(one("#groups-data").textContent);
const names = comparison.groups.map(({ value }) => plain(value.length > 30 ? `${value.slice(0, 29)}…` : value));

function limitChoices() {
  const isFull = all("[name=value]:checked").length >= most;
  for (const box of all("[name=value]")) box.disabled = isFull && !box.checked;
}
on("change", "[name=value]", limitChoices);
limitChoices();
// Another tag has other values.
one("[name=by]").addEventListener("change", () => all("[name=value]").forEach((box) => (box.checked = false)));

const { quantity, unit } = AXES[comparison.axis];
await draw(one("#bands"), comparison.groups.flatMap(({ band }, index) => (band ? bandOf(band, colours[index], names[index]) : [])), {
  margin: { l: 58, r: 22, t: 8, b: 64 },
  xaxis: axis({ title: { text: `${quantity} from ${comparison.from_seating ? "seating" : "the start"} (${unit})`, standoff: 8 } }),
  yaxis: axis({ title: { text: "Torque (N·m)", standoff: 10 }, rangemode: "tozero" }),
  legend: { orientation: "h", traceorder: "normal", x: 0, y: 0, yref: "container", yanchor: "bottom" },
  showlegend: true,
});

on("click", "[data-zoom]", (button) => {
  const end = Math.max(...comparison.groups.map(({ band }) => band?.x.at(-1) ?? 0));
  for (const other of all("[data-zoom]")) other.setAttribute("aria-pressed", other === button);
  return Plotly.relayout("bands", button.dataset.zoom === "seated" ? { "xaxis.range": [-end / 2, 1.05 * end] } : { "xaxis.autorange": true });
});

for (const chart of all("[data-histogram]")) {
  const { edges, shares } = comparison.differences[chart.dataset.histogram];
  const outlines = shares.map((share, index) => ({
    x: [edges[0], ...edges],
    y: [0, ...share, 0],
    mode: "lines",
    line: { shape: "hv", width: 1.5, color: colours[index] },
    fill: "tozeroy",
    fillcolor: `${colours[index]}1f`,
    hovertemplate: `${names[index]}<br>%{y:.0%} from %{x:,.4~r}<extra></extra>`,
  }));
  const layout = { xaxis: axis({ showgrid: false }), yaxis: axis({ tickformat: ".0%", nticks: 4, rangemode: "tozero" }) };
  await draw(chart, outlines, { margin: { l: 44, r: 14, t: 6, b: 30 }, showlegend: false, ...layout });
}
