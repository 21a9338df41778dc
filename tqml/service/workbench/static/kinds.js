// Kinds of curve as pictures, each over the main kind, and the choices about them.

import { AXES, axis, bandOf, draw } from "./plots.js";
import { all, api, link, on, one, refresh, toast } from "./workbench.js";

async function choose(control, choice) {
  await api("POST", control.closest("[data-choose]").dataset.choose, choice);
  await refresh();
  toast("Saved. It holds for every later training.");
}

on("click", "[data-action]", (button) => choose(button, { action: button.dataset.action }));
on("submit", "form[data-names]", (form, event) => {
  event.preventDefault();
  return choose(form, { action: form.dataset.names, name: one("input", form).value });
});

// Sorting takes seconds, so the page comes first and then goes to the result.
async function sort(box) {
  try {
    const url = new URL(location.href);
    const { id, joint } = await api("POST", link("/v1/kinds"), JSON.parse(box.dataset.order));
    url.searchParams.set("joint", joint);
    url.searchParams.set("sorting", id);
    location.replace(url);
  } catch (error) {
    one("[role=status]", box).textContent = `The curves could not be sorted: ${error.message}`;
  }
}

async function show({ pictures, colours }) {
  const band = ({ x, low_nm, median_nm, high_nm }) => ({ x, low: low_nm, median: median_nm, high: high_nm });
  for (const chart of all("[data-kind]")) {
    const index = Number(chart.dataset.kind);
    const [main, own] = [pictures[0], pictures[index]];
    const behind = index && main.axis === own.axis ? bandOf(band(main), "#8793a3", "Main kind") : [];
    const { quantity, unit } = AXES[own.axis];
    await draw(chart, [...behind, ...bandOf(band(own), colours[index % colours.length], "This kind")], {
      margin: { l: 52, r: 14, t: 6, b: 40 },
      xaxis: axis({ title: { text: `${quantity} before shut-off (${unit})`, standoff: 6 } }),
      yaxis: axis({ title: { text: "Torque (N·m)", standoff: 8 }, rangemode: "tozero", nticks: 6 }),
      legend: { tracegroupgap: 0, x: 0.02, y: 1, bgcolor: "#0000" },
      showlegend: behind.length > 0,
    });
  }
}

if (one("#sorting")) await sort(one("#sorting"));
else await show(JSON.parse(one("#kinds-data").textContent));
