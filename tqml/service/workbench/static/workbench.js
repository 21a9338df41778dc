// What every page shares. Pages are rendered by the server; scripts only swap parts of them.

export const one = (selector, root = document) => root.querySelector(selector);
export const all = (selector, root = document) => [...root.querySelectorAll(selector)];

// This file is at ROOT/static/EDITION/, and a proxy may put ROOT under any path.
const ROOT = new URL("../..", import.meta.url).pathname.slice(0, -1);
/** Return the address of one of the service's own paths. */
export const link = (path) => ROOT + path;

/** Handle an event for all elements that match, also those swapped in later. */
export function on(type, selector, handle) {
  document.addEventListener(type, async (event) => {
    const matching = event.target.closest?.(selector);
    if (!matching) return;
    try {
      await handle(matching, event);
    } catch (error) {
      toast(error.message, true);
    }
  });
}

let toastTimer;
export function toast(text, failed = false) {
  const box = one("#toast");
  box.textContent = text;
  box.classList.toggle("failed", failed);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.replaceChildren(), failed ? 12000 : 4000);
}

async function request(url, options) {
  try {
    return await fetch(url, options);
  } catch {
    throw new Error("The service does not answer. Check that tqml serve is running.");
  }
}

/** Call the JSON API; a problem document becomes an Error with its sentence. */
export async function api(method, url, body) {
  const isJson = body !== undefined && !(body instanceof FormData);
  const response = await request(url, {
    method,
    headers: isJson ? { "Content-Type": "application/json" } : {},
    body: isJson ? JSON.stringify(body) : body,
  });
  const answer = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(answer.detail ?? `The service answered ${response.status}.`);
  return answer;
}

/** Fetch a page and return it parsed. */
export async function load(url) {
  const response = await request(url, { headers: { Accept: "text/html" } });
  if (response.redirected) location.reload(); // the sign-in has ended
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) throw new Error(one("main p", page)?.textContent ?? response.statusText);
  return page;
}

const rendered = new Map(all("[data-live]").map((part) => [part.id, part.innerHTML]));

/** Replace the live parts that differ in `page`, keeping the focus and what was unfolded. */
export function swap(page) {
  for (const part of all("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh || fresh.innerHTML === rendered.get(part.id)) continue;
    rendered.set(part.id, fresh.innerHTML);
    const focused = part.contains(document.activeElement) && document.activeElement;
    const unfolded = all("details[id][open]", part).map((details) => details.id);
    part.hidden = fresh.hidden;
    part.replaceChildren(...fresh.childNodes);
    for (const details of all("details[id]", part)) details.open ||= unfolded.includes(details.id);
    if (focused) {
      const same = (other) => other.cloneNode().isEqualNode(focused.cloneNode());
      all(focused.tagName, part).find(same)?.focus({ preventScroll: true });
    }
    showLocalTimes(part);
  }
}

export const refresh = async () => swap(await load(location.href));

export function localTime(stamp, seconds = true, timeZone = undefined) {
  const thisYear = !one("[data-years]") && new Date(stamp).getFullYear() === new Date().getFullYear();
  const day = { day: "numeric", month: "short", year: thisYear ? undefined : "numeric" };
  const clock = { hour: "2-digit", minute: "2-digit", second: seconds ? "2-digit" : undefined };
  return new Date(stamp).toLocaleString("en-GB", { ...day, ...clock, timeZone });
}

/** The server writes UTC; only the browser knows the reader's time zone. */
function showLocalTimes(root) {
  for (const time of all("time", root)) {
    if ("ago" in time.dataset) time.title = localTime(time.dateTime);
    else time.textContent = localTime(time.dateTime, "seconds" in time.dataset, time.dataset.zone);
  }
}

/** Refresh for as long as some element asks for it with data-refresh="seconds". */
async function keepFresh() {
  const seconds = one("[data-refresh]")?.dataset.refresh;
  if (seconds && !document.hidden && !one("[data-live] dialog[open]") && document.getSelection().isCollapsed) {
    const problem = await refresh().catch((error) => error);
    document.body.classList.toggle("stale", Boolean(problem));
    one("#stale").hidden = !problem;
    one("#stale span").textContent = problem?.message ?? "";
  }
  setTimeout(keepFresh, 1000 * (seconds ?? 1));
}

export const counted = (count, noun) => `${count.toLocaleString("en-GB")} ${noun}${count === 1 ? "" : "s"}`;
export const element = (tag, textContent, more = {}) => Object.assign(document.createElement(tag), { textContent }, more);

/** Fill the box of the macro `outcome`. Of `count` lines, the first ten are listed. */
export function tell(box, kind, headline, lines = [], count = lines.length) {
  const items = lines.slice(0, 10).map((line) => element("li", line));
  if (count > items.length) items.push(element("li", `And ${(count - items.length).toLocaleString("en-GB")} more.`));
  const list = element("ul");
  list.append(...items);
  box.className = `notice outcome ${kind}`;
  one(".icon", box).setAttribute("class", `icon ${kind}`);
  one("use", box).setAttribute("href", `#${kind}`);
  one("div", box).replaceChildren(element("strong", headline), list);
  box.hidden = false;
  return one("div", box);
}

/** Return the fields that are filled in, as pairs of name and value. */
export function filled(fields) {
  const given = (field) => field.name && field.type !== "file" && (field.checked || !["checkbox", "radio"].includes(field.type));
  return [...fields].filter((field) => given(field) && field.value.trim()).map(({ name, value, tagName, type, dataset }) => {
    const typed = tagName === "INPUT" && type === "text" && name !== "joint";
    return [name, (dataset.prefix ?? "") + (typed ? value.trim() : value)];
  });
}

/** Do a form's work. If it fails, the form stays as it was typed, and shows why. */
export async function working(form, work) {
  const [button, problem] = [one("button:not([type=button])", form), one("[data-problem]", form)];
  if (button) button.disabled = true;
  problem?.replaceChildren();
  form.setAttribute("aria-busy", true);
  try {
    await work();
  } catch (error) {
    if (!problem) throw error;
    problem.textContent = error.message[0].toUpperCase() + error.message.slice(1);
  } finally {
    if (button) button.disabled = false;
    form.removeAttribute("aria-busy");
  }
}

on("change", "[data-submit]", (field) => {
  if (field.list && field.value && ![...field.list.options].some(({ value }) => value === field.value)) return;
  field.form.requestSubmit();
});
on("click", "[data-opens]", ({ dataset }) => {
  const dialog = document.getElementById(dataset.opens);
  // One dialog serves all the rows of a page.
  if (dataset.target) {
    one("form", dialog).reset();
    one("form", dialog).dataset.api = dataset.target;
    one("[data-about]", dialog).textContent = dataset.about;
  }
  one("[data-problem]", dialog)?.replaceChildren();
  dialog.showModal();
});
on("click", "a[data-slow]", (anchor) => toast(anchor.dataset.slow));
on("click", "[data-closes]", (button) => button.closest("dialog").close());
on("click", "[data-dismisses]", (button) => (button.closest(".outcome").hidden = true));
on("click", "[data-removes]", (button) => button.closest("[data-row]").remove());
on("click", "[data-prints]", () => window.print());
on("submit", "form[data-download]", (form) => {
  form.closest("dialog").close();
  toast("The download begins when the file is ready.");
});

// A form with data-api sends its fields as JSON; data-json marks the fields that are not text.
on("submit", "form[data-api]", (form, event) => {
  event.preventDefault();
  const body = {};
  for (const [name, value] of new FormData(form)) {
    const marks = one(`[name="${name}"]`, form).dataset;
    if (value !== "" || "keepBlank" in marks) body[name] = "json" in marks ? JSON.parse(value) : value;
  }
  return working(form, async () => {
    await api(form.dataset.method ?? "POST", form.dataset.api, body);
    if (form.dataset.then) return location.assign(form.dataset.then);
    if ("reloads" in form.dataset) return location.reload();
    form.closest("dialog")?.close();
    await refresh();
    if (form.dataset.done) toast(form.dataset.done);
  });
});

// A period is typed as day and time of day, and sent as an instant. Without a time, the last day counts whole.
function instant(period) {
  const [day, time] = all("input", period).map(({ value }) => value);
  if (!day) return null;
  const utc = "zone" in period.dataset;
  const moment = new Date(`${day}T${time || "00:00"}${utc ? "Z" : ""}`);
  if (!time && period.dataset.period.endsWith("until")) {
    if (utc) moment.setUTCDate(moment.getUTCDate() + 1);
    else moment.setDate(moment.getDate() + 1);
  }
  return moment.toISOString().replace(".000", "");
}

function showPeriod(period) {
  const { given } = period.dataset;
  const moment = new Date(/[+-]\d\d:\d\d$/.test(given) ? given : `${given}Z`);
  const clock = new Date(moment - ("zone" in period.dataset ? 0 : 60000 * moment.getTimezoneOffset()));
  const time = clock.toISOString().slice(11, 16);
  if (time === "00:00" && period.dataset.period.endsWith("until")) clock.setUTCDate(clock.getUTCDate() - 1);
  const [dayField, timeField] = all("input", period);
  [dayField.value, timeField.value] = [clock.toISOString().slice(0, 10), time === "00:00" ? "" : time];
}

on("submit", "form[data-filters]", (form, event) => {
  event.preventDefault();
  const periods = all("[data-period]", form).map((period) => [period.dataset.period, instant(period)]);
  const query = new URLSearchParams([...filled(form.elements), ...periods.filter(([, value]) => value)]);
  location.assign(form.getAttribute("action") + (query.size ? `?${query}` : ""));
});
all("[data-period]").filter((period) => period.dataset.given).forEach(showPeriod);

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, textarea, select")) return;
  event.preventDefault();
  one("#search")?.focus();
});

showLocalTimes(document);
setTimeout(keepFresh, 1000 * (one("[data-refresh]")?.dataset.refresh ?? 1));
