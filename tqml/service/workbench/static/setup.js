// A joint's form, with a preview of its limits, and the uploads beside it.

import { all, api, counted, element, filled, link, on, one, refresh, tell, toast, working } from "./workbench.js";

const form = one("#specification");
const ofJoint = new URLSearchParams({ joint: form.dataset.joint });
const field = (name) => one(`[name="${name}"]`, form);
const numberOf = ({ value }) => (value === "" ? null : Number(value));
const rounded = (value, digits = 3) => Number(value.toPrecision(digits));
let savedLimits = JSON.parse(form.dataset.limits);

function showScrew(kind) {
  for (const button of all("[data-screw]")) button.setAttribute("aria-pressed", button.dataset.screw === kind);
  for (const fields of all("[data-for]")) fields.hidden = fields.dataset.for !== kind;
}

function limitOf(row) {
  const [min, max] = all("input", row).map(numberOf);
  return [one("select", row).value, { min, max }];
}

async function preview(row) {
  const [name, limit] = limitOf(row);
  const [cell, asked] = [one("[data-preview]", row), JSON.stringify(limitOf(row))];
  if (!name || (limit.min === null && limit.max === null)) return cell.replaceChildren();
  let text;
  try {
    const [found] = (await api("POST", link(`/v1/joints/limits/preview?${ofJoint}`), { limits: { [name]: limit } })).items;
    const lacking = found.unmeasured ? `; ${found.unmeasured} lack this value` : "";
    text = `${found.rejects || "None"} of ${found.curves}${found.rejects ? ` (${found.rejects_good} now good${lacking})` : ""}`;
  } catch (error) {
    text = error.message.replace(/^limits\.\w+: /, "");
  }
  if (asked === JSON.stringify(limitOf(row))) cell.textContent = text; // else a newer answer is coming
}

function setLimit({ name = "", min = null, max = null }) {
  let row = name && all("#limits tr").find((other) => limitOf(other)[0] === name);
  if (!row) {
    one("#limits").append(one("#limit").content.cloneNode(true));
    row = all("#limits tr").at(-1);
  }
  one("select", row).value = name;
  [one("[name=min]", row).value, one("[name=max]", row).value] = [min ?? "", max ?? ""];
  row.scrollIntoView({ block: "nearest" });
  return preview(row);
}

/** Return the form as changes to the specification, in which null removes a key. */
function changes() {
  const limits = all("#limits tr").map(limitOf);
  if (new Set(limits.map(([name]) => name)).size < limits.length) throw new Error("Two limits are for the same quantity.");
  const empty = limits.find(([, { min, max }]) => min === null && max === null);
  if (empty) throw new Error("A limit needs a lowest or a highest value.");
  const stated = { limits: Object.fromEntries([...savedLimits.map((name) => [name, null]), ...limits]) };
  for (const input of all('[name*="."]', form)) {
    const [table, key] = input.name.split(".");
    const value = input.type === "number" ? numberOf(input) : input.value.trim() || null;
    // A property class may be stated of any screw, so it outlasts being hidden.
    (stated[table] ??= {})[key] = input.closest("[hidden]") && key !== "property_class" ? null : value;
  }
  const ends = all('[name="friction.total"]').map(numberOf).filter((end) => end !== null);
  stated.friction.total = ends.length === 2 ? ends : (ends[0] ?? null);
  if (stated.target.intent) stated.target.into_yield = null;
  return stated;
}

on("click", "[data-screw]", (button) => showScrew(button.dataset.screw));
on("click", "#add-limit", () => setLimit({}));
on("click", "[data-offer]", (button) => setLimit(JSON.parse(button.dataset.offer)));
on("change", "#limits tr", preview);
on("submit", "#specification", (_, event) => {
  event.preventDefault();
  return working(form, async () => {
    const saved = await api("PATCH", link(`/v1/joints/specification?${ofJoint}`), changes());
    savedLimits = Object.keys(saved.specification.limits ?? {});
    await refresh();
    if (saved.warnings.length) one("#warnings").scrollIntoView({ block: "center" });
    toast("Saved. Stored curves keep their verdicts until they are judged again.");
  });
});

// What each upload says of its answer: the kind of notice, a headline, and lines.
const TOLD = {
  calibration({ metrics }) {
    const share = (value) => `${rounded(100 * value, 2)} %`;
    const force = (value) => rounded(value).toLocaleString("en-GB");
    const lines = [];
    if (metrics.interval_half_width) lines.push(`The 90 % interval of a clamp force is about ±${share(metrics.interval_half_width)}.`);
    if ("held_out_error" in metrics) lines.push(`On runs left out in turn, the error is ${share(metrics.held_out_error)}.`);
    return ["ok", `Calibrated on ${counted(metrics.runs, "run")}, from ${force(metrics.lowest_force_n)} to ${force(metrics.highest_force_n)} N.`, lines];
  },
  window: (found) => [
    found.target_nm ? "ok" : "nok",
    found.finding,
    [`In ${counted(found.runs, "run")}, screws seat at ${rounded(found.seating_torque_nm)} and fail at ${rounded(found.failure_torque_nm)} N·m on average.`],
  ],
  labels: ({ labelled, unchanged }) => ["ok", `Labelled ${counted(labelled, "curve")}.`, unchanged ? [`${unchanged} had that label already.`] : []],
};

function offerWindow(box, { low_nm, high_nm, target_nm }) {
  const button = element("button", "Put this window into the form", { type: "button", className: "link" });
  button.addEventListener("click", () => {
    field("target.torque_nm").value = rounded(target_nm);
    setLimit({ name: "peak_torque_nm", min: rounded(low_nm), max: rounded(high_nm) });
  });
  box.append(button);
}

on("change", "[data-upload] [type=file]", async (input) => {
  const [body, box] = [new FormData(), one(".outcome", input.form)];
  for (const file of input.files) body.append(input.name, file);
  input.value = ""; // so that choosing the same file again is a change
  const url = new URL(input.form.dataset.upload, location.href);
  for (const pair of filled(input.form.elements)) url.searchParams.append(...pair);
  tell(box, "info", "Reading…");
  try {
    const answer = await api("POST", url, body);
    const [kind, headline, lines] = TOLD[input.form.id](answer);
    lines.push(...(answer.warnings ?? []));
    await refresh();
    const told = tell(box, answer.unusable && kind === "ok" ? "suspect" : kind, headline, [...lines, ...answer.problems.slice(0, 3)], lines.length + answer.unusable);
    if (answer.target_nm) offerWindow(told, answer);
  } catch (error) {
    tell(box, "nok", "Nothing was changed.", [error.message]);
  }
});
on("submit", "[data-upload]", (_, event) => event.preventDefault());

const newName = () => one("#rename input").value.trim();
const isMerge = () => all("#other-joints option").some(({ value }) => value === newName());
on("submit", "#rename", (_, event) => {
  event.preventDefault();
  const [old, dialog] = [form.dataset.joint, one("#renaming")];
  one("[data-about]", dialog).textContent = isMerge()
    ? `“${newName()}” exists. Merging “${old}” into it cannot be undone.`
    : `“${old}” will be called “${newName()}”.`;
  one(".danger", dialog).textContent = isMerge() ? "Yes, merge" : "Yes, rename";
  one("[data-problem]", dialog).replaceChildren();
  dialog.showModal();
});
on("submit", "#renaming form", (asking, event) => {
  event.preventDefault();
  return working(asking, async () => {
    const done = await api("POST", link(`/v1/joints/rename?${ofJoint}`), { name: newName(), merge: isMerge() });
    sessionStorage.setItem("renamed", JSON.stringify(done));
    location.assign(link(`/setup?${new URLSearchParams({ joint: done.joint })}`));
  });
});

const renamed = JSON.parse(sessionStorage.getItem("renamed"));
sessionStorage.removeItem("renamed");
if (renamed) tell(one("#again-result"), "ok", `Moved ${counted(renamed.curves, "stored curve")} to this joint.`, renamed.notes);
showScrew(field("screw.diameter_mm").value || field("screw.pitch_mm").value ? "forming" : "metric");
for (const row of all("#limits tr")) await preview(row);
