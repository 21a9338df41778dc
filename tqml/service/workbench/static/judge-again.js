// Judge a selection again, a few hundred curves a request, so that progress can be shown.

import { api, counted, element, on, one, refresh, tell } from "./workbench.js";

const CURVES = 500;
const NAMES = { ok: "OK", nok: "NOK" };

on("submit", "form[data-again]", async (form, event) => {
  event.preventDefault();
  form.closest("dialog").close();
  const box = one("#again-result");
  const url = new URL(form.dataset.again, location.href);
  url.searchParams.set("limit", CURVES);
  const [changes, problems] = [{}, new Set()];
  let [judged, failed, answer] = [0, 0, null];
  try {
    do {
      tell(box, "info", `Judging again; ${counted(judged, "curve")} done. Stay on this page…`);
      if (!answer) box.scrollIntoView({ block: "center" });
      answer = await api("POST", url);
      url.searchParams.set("after", answer.after);
      judged += answer.judged;
      failed += answer.failed;
      for (const [change, count] of Object.entries(answer.changes)) changes[change] = (changes[change] ?? 0) + count;
      for (const problem of answer.problems) problems.add(problem);
    } while (answer.after !== null);
  } catch (error) {
    return tell(box, "nok", `Stopped after ${counted(judged, "curve")}.`, [error.message]);
  }
  const changed = Object.entries(changes).map(([change, count]) => `${count} from ${change.replace(/\bn?ok\b/g, (word) => NAMES[word])}`);
  const lines = [changed.length ? `Changed: ${changed.join(", ")}.` : "No outcome changed."];
  if (failed) lines.push(`${counted(failed, "curve")} could not be judged, and kept the verdict.`, ...problems);
  await refresh();
  const told = tell(box, failed ? "suspect" : "ok", `Judged ${counted(judged, "curve")} again.`, lines);
  if (!one("#found")) told.append(element("a", "Show the curves", { href: form.dataset.curves }));
});
