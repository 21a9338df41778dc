// Judge and store files that are chosen, or dropped anywhere on the page.

import { all, api, counted, element, filled, link, on, one, refresh, tell } from "./workbench.js";

// Files go a few at a time, so that a folder of them stays under the limits of one request.
const BATCH_FILES = 50;
const BATCH_BYTES = 4e6;
const KEPT = `upload ${link("/")}`;

function* batches(files) {
  let batch = [];
  for (const file of files) {
    const bytes = batch.reduce((sum, { size }) => sum + size, file.size);
    if (batch.length && (batch.length === BATCH_FILES || bytes > BATCH_BYTES)) {
      yield batch;
      batch = [];
    }
    batch.push(file);
  }
  if (batch.length) yield batch;
}

/** Show how the last upload went. It is shown again on coming back, until it is dismissed. */
function show({ counts, joints, repeated, problems, unusable, warnings }) {
  const total = counts.ok + counts.suspect + counts.nok;
  const verdicts = `${counts.ok} OK, ${counts.suspect} suspect, ${counts.nok} NOK`;
  const again = repeated ? ` ${repeated} had been stored before.` : "";
  for (const box of all(".outcome")) box.hidden = true;
  if (total) {
    const links = element("p", "", { className: "row pager" });
    for (const [joint, count] of Object.entries(joints).slice(0, 10)) {
      links.append(element("a", `${counted(count, "curve")} of ${joint}`, { href: link(`/curves?${new URLSearchParams({ joint })}`) }));
    }
    tell(one("#upload-result"), "info", `Judged ${counted(total, "curve")}: ${verdicts}.${again}`).append(links);
  }
  if (unusable) {
    const box = tell(one("#upload-problems"), "nok", total ? "Some of the upload could not be used." : "No curve was judged.", problems, unusable);
    const button = element("button", "Name columns and units, and upload again", { className: "link" });
    button.dataset.opens = "upload";
    if (problems.some((text) => /--(column|unit)/.test(text))) box.append(button);
  }
  if (!total && !unusable) tell(one("#upload-problems"), "nok", "These files hold no curve.");
  if (warnings.length) tell(one("#upload-warnings"), "suspect", "Check how the upload was read.", warnings);
}

async function upload(files) {
  // What was typed for an earlier upload counts only while it can be seen.
  const fields = all("#upload[open] [name]").filter((field) => !field.closest("details:not([open])"));
  const url = link(`/v1/uploads?${new URLSearchParams(filled(fields))}`);
  one("#upload").close();
  const counts = { ok: 0, suspect: 0, nok: 0 };
  const result = { counts, joints: Object.create(null), repeated: 0, problems: [], unusable: 0, warnings: [] };
  let sent = 0;
  for (const batch of batches(files)) {
    tell(one("#upload-result"), "info", `Judging file ${sent + 1} of ${files.length}…`);
    const body = new FormData();
    for (const file of batch) body.append("files", file);
    try {
      const answer = await api("POST", url, body);
      for (const verdict in counts) counts[verdict] += answer[verdict];
      for (const [joint, count] of Object.entries(answer.joints)) result.joints[joint] = (result.joints[joint] ?? 0) + count;
      result.problems = [...result.problems, ...answer.problems].slice(0, 100);
      result.warnings = [...result.warnings, ...answer.warnings].slice(0, 100);
      result.repeated += answer.already_stored;
      result.unusable += answer.unusable;
    } catch (error) {
      result.problems.push(`${batch.map(({ name }) => name).join(", ")}: ${error.message}`);
      result.unusable += 1;
    }
    sent += batch.length;
  }
  sessionStorage.setItem(KEPT, JSON.stringify(result));
  show(result);
  await refresh();
}

if (sessionStorage.getItem(KEPT)) show(JSON.parse(sessionStorage.getItem(KEPT)));
if (location.hash === "#upload") one("#upload").showModal();
on("click", "[data-dismisses]", () => sessionStorage.removeItem(KEPT));
on("change", "#upload-files", (input) => {
  const files = [...input.files];
  input.value = ""; // so that choosing the same file again is a change
  return upload(files);
});
// A link or some text dragged across the page is no upload.
on("dragover", "html", (page, event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  page.classList.add("dragging");
});
on("dragleave", "html", (page) => page.classList.remove("dragging"));
on("drop", "html", (page, event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  page.classList.remove("dragging");
  return upload([...event.dataTransfer.files]);
});
