// Make, change and remove the plans of parts.

import { all, api, link, on, one, refresh, toast, working } from "./workbench.js";

const form = one("#plan form");
const address = () => link(`/v1/plans?${new URLSearchParams({ name: form.elements.plan.value.trim() })}`);

function addJoint(joint = "", count = 1) {
  const row = one("#need").content.cloneNode(true);
  [one("[name=joint]", row).value, one("[name=count]", row).value] = [joint, count];
  one("#needs").append(row);
}

const finish = (call, text) => working(form, async () => {
  await call();
  one("#plan").close();
  await refresh();
  toast(text);
});

on("click", "[data-plan]", (button) => {
  const plan = JSON.parse(button.dataset.plan);
  form.elements.plan.value = plan?.name ?? "";
  form.elements.plan.readOnly = Boolean(plan);
  form.elements.pattern.value = !plan || plan.part_pattern === "*" ? "" : plan.part_pattern;
  one("#remove-plan").hidden = !plan;
  one("[data-problem]", form).replaceChildren();
  one("#needs").replaceChildren();
  for (const [joint, count] of Object.entries(plan?.joints ?? { "": 1 })) addJoint(joint, count);
  one("#plan").showModal();
});
on("click", "#add-joint", () => addJoint());
on("click", "#remove-plan", () => finish(() => api("DELETE", address()), "Plan removed."));
on("submit", "#plan form", (_, event) => {
  event.preventDefault();
  const joints = Object.create(null);
  for (const row of all("#needs [data-row]")) {
    const [joint, count] = all("input", row).map(({ value }) => value);
    joints[joint] = (joints[joint] ?? 0) + Number(count);
  }
  return finish(() => api("PUT", address(), { joints, part_pattern: form.elements.pattern.value.trim() || "*" }), "Plan saved.");
});
