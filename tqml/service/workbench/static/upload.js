// Judge and store files that are chosen, or dropped anywhere on the page.

import { all, api, link, on, one, refresh, toast } from "./workbench.js";

// Files go a few at a time, so that a folder of them stays under the limits of one request.
const BATCH_FILES = 50;
const BATCH_BYTES = 4e6;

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

function list(notice, messages, count) {
  const shown = messages.slice(0, 10);
  if (count > shown.length) shown.push(`And ${count - shown.length} more.`);
  const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
  for (const button of all("button", notice)) button.hidden = !messages.some((text) => /--(column|unit)/.test(text));
  one("ul", notice).replaceChildren(...shown.map(item));
  notice.hidden = !count;
}

async function upload(files) {
  // What was typed for an earlier upload counts only while it can be seen.
  const fields = all("#upload[open] [name]").filter((field) => field.value.trim() && !field.closest("details:not([open])"));
  const pair = ({ name, value, dataset: { role } }) => [name, (role ? `${role}=` : "") + value.trim()];
  const url = link(`/v1/uploads?${new URLSearchParams(fields.map(pair))}`);
  one("#upload").close();
  const counts = { ok: 0, suspect: 0, nok: 0 };
  const problems = [];
  const warnings = [];
  let [sent, repeated, unusable] = [0, 0, 0];
  for (const batch of batches(files)) {
    toast(`Judging file ${sent + 1} of ${files.length}…`);
    const body = new FormData();
    for (const file of batch) body.append("files", file);
    try {
      const answer = await api("POST", url, body);
      for (const verdict in counts) counts[verdict] += answer[verdict];
      problems.push(...answer.problems);
      warnings.push(...answer.warnings);
      repeated += answer.already_stored;
      unusable += answer.unusable;
    } catch (error) {
      problems.push(`${batch.map(({ name }) => name).join(", ")}: ${error.message}`);
      unusable += 1;
    }
    sent += batch.length;
  }
  const total = counts.ok + counts.suspect + counts.nok;
  const verdicts = `${counts.ok} OK, ${counts.suspect} suspect, ${counts.nok} NOK`;
  const again = repeated ? ` ${repeated} had been stored before.` : "";
  list(one("#upload-problems"), problems, unusable);
  list(one("#upload-warnings"), warnings, warnings.length);
  await refresh();
  toast(total ? `Judged ${total} curve${total > 1 ? "s" : ""}: ${verdicts}.${again}` : "No curve was judged.");
}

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
