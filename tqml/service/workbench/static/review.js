// Label the queue by keyboard. Labelled curves stay in the list, so that they can be corrected.

import { showCurve } from "./curve-chart.js";
import { all, api, link, load, on, one, swap, toast } from "./workbench.js";

const items = all(".queue a");
const undone = []; // [item, the label it had] for each step that can be undone
let current = items[0];
let busy = false;

async function show(item) {
  if (!item) return;
  swap(await load(link(`/review/${item.dataset.key}`)));
  current.removeAttribute("aria-current");
  current = item;
  current.setAttribute("aria-current", "true");
  const queue = one(".queue");
  queue.scrollTop = current.offsetTop - (queue.clientHeight - current.clientHeight) / 2;
  await showCurve();
}

async function save(item, label) {
  const saved = await api("POST", link(`/v1/curves/${item.dataset.key}/labels`), { label });
  item.dataset.given = saved.label ?? "";
  one(".given", item).textContent = saved.label ? `✓ ${saved.label.replaceAll("_", " ")}` : "";
  const done = items.filter((other) => other.dataset.given).length;
  one("#done").textContent = done;
  one("#finished").hidden = done < items.length;
}

async function setLabel(label) {
  const step = [current, current.dataset.given || null];
  await save(current, label);
  undone.push(step);
  one("#undo").disabled = false;
  const name = one(".name", current).textContent;
  toast(`${name}: ${current.dataset.given.replaceAll("_", " ")}. Press U to undo.`);
  const index = items.indexOf(current);
  const ahead = [...items.slice(index), ...items.slice(0, index)];
  await show(ahead.find((item) => !item.dataset.given) ?? current);
}

async function undo() {
  const [item, label] = undone.at(-1);
  await save(item, label);
  undone.pop();
  one("#undo").disabled = !undone.length;
  toast("Undone.");
  await show(item);
}

/** Drop what is pressed while the next curve loads: it would label a curve nobody has seen. */
const oneAtATime = (act) => async (element, event) => {
  event.preventDefault();
  if (busy) return;
  busy = true;
  one(".review").setAttribute("aria-busy", true);
  if (event.detail) element.blur(); // after a click, Enter means "agree", not "click again"
  try {
    await act(element);
  } finally {
    busy = false;
    one(".review").setAttribute("aria-busy", false);
  }
};

on("click", ".queue a", oneAtATime(show));
on("click", "[data-label]", oneAtATime((button) => setLabel(button.dataset.label)));
on("click", "[data-step]", oneAtATime((b) => show(items[items.indexOf(current) + Number(b.dataset.step)])));
on("click", "#undo", oneAtATime(undo));
on("submit", "#other-label", oneAtATime((form) => {
  document.activeElement.blur();
  return setLabel(form.elements.label.value);
}));

// Each key presses the control that shows it.
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") event.target.blur();
  if (event.ctrlKey || event.metaKey || event.altKey || event.repeat) return;
  if (event.target.closest(event.key === "Enter" ? "input, select, a, button" : "input, select")) return;
  const pressed = event.key.toLowerCase();
  const control = all("[aria-keyshortcuts]").find((element) =>
    element.getAttribute("aria-keyshortcuts").toLowerCase().split(" ").includes(pressed),
  );
  if (!control) return;
  event.preventDefault();
  if (control.matches("input")) control.focus();
  else control.click();
});

await showCurve();
one(".review").setAttribute("aria-busy", false);
