import { showCurve } from "./curve-chart.js";
import { api, link, on, one, refresh, toast } from "./workbench.js";

async function setLabel(label) {
  await api("POST", link(`/v1/curves/${one("#labelling").dataset.key}/labels`), { label });
  toast(label === null ? "Label removed." : "Label saved.");
  await refresh();
}

on("click", "[data-label]", (button) => setLabel(button.dataset.label || null));
on("submit", "#other-label", (form, event) => {
  event.preventDefault();
  return setLabel(form.elements.label.value);
});
showCurve();
