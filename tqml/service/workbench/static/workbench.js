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
    const element = event.target.closest?.(selector);
    if (!element) return;
    try {
      await handle(element, event);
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

export function localTime(stamp, seconds = true) {
  const thisYear = new Date(stamp).getFullYear() === new Date().getFullYear();
  const day = { day: "numeric", month: "short", year: thisYear ? undefined : "numeric" };
  const clock = { hour: "2-digit", minute: "2-digit", second: seconds ? "2-digit" : undefined };
  return new Date(stamp).toLocaleString("en-GB", { ...day, ...clock });
}

/** The server writes UTC; only the browser knows the reader's time zone. */
function showLocalTimes(root) {
  for (const time of all("time", root)) {
    if ("ago" in time.dataset) time.title = localTime(time.dateTime);
    else time.textContent = localTime(time.dateTime, "seconds" in time.dataset);
  }
}

/** Refresh for as long as some element asks for it with data-refresh="seconds". */
async function keepFresh() {
  const seconds = one("[data-refresh]")?.dataset.refresh;
  if (seconds && !document.hidden && document.getSelection().isCollapsed) {
    const problem = await refresh().catch((error) => error);
    document.body.classList.toggle("stale", Boolean(problem));
    one("#stale").hidden = !problem;
    one("#stale span").textContent = problem?.message ?? "";
  }
  setTimeout(keepFresh, 1000 * (seconds ?? 1));
}

on("change", "select[data-submit]", (select) => select.form.requestSubmit());
on("click", "[data-opens]", (button) => document.getElementById(button.dataset.opens).showModal());
on("click", "a[data-slow]", (anchor) => toast(anchor.dataset.slow));
on("click", "[data-closes]", (button) => button.closest("dialog").close());

// A form with data-api posts its fields as JSON; data-json marks the fields that are not text.
on("submit", "form[data-api]", async (form, event) => {
  event.preventDefault();
  const fields = [...form.elements].filter((field) => field.name && field.value !== "");
  const value = (field) => ("json" in field.dataset ? JSON.parse(field.value) : field.value);
  const button = one("button:not([type=button])", form);
  button.disabled = true;
  form.setAttribute("aria-busy", true);
  try {
    await api("POST", form.dataset.api, Object.fromEntries(fields.map((f) => [f.name, value(f)])));
    if (form.dataset.then) return location.assign(form.dataset.then);
    await refresh();
    if (form.dataset.done) toast(form.dataset.done);
  } finally {
    form.closest("dialog")?.close();
    button.disabled = false;
    form.removeAttribute("aria-busy");
  }
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, textarea, select")) return;
  event.preventDefault();
  one("#search")?.focus();
});

showLocalTimes(document);
setTimeout(keepFresh, 1000 * (one("[data-refresh]")?.dataset.refresh ?? 1));
