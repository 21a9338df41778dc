// Judge and store files that are chosen, or dropped anywhere on the page.

import { api, on, one, refresh, toast } from "./workbench.js";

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

async function upload(files) {
  const joint = one("#upload-joint").value.trim();
  const url = `/v1/uploads${joint ? `?${new URLSearchParams({ joint })}` : ""}`;
  const counts = { ok: 0, suspect: 0, nok: 0 };
  const problems = [];
  let sent = 0;
  for (const batch of batches(files)) {
    toast(`Judging file ${sent + 1} of ${files.length}…`);
    const body = new FormData();
    for (const file of batch) body.append("files", file);
    try {
      const answer = await api("POST", url, body);
      for (const verdict in counts) counts[verdict] += answer[verdict];
      problems.push(...answer.problems);
    } catch (error) {
      problems.push(`${batch.map(({ name }) => name).join(", ")}: ${error.message}`);
    }
    sent += batch.length;
  }
  const total = counts.ok + counts.suspect + counts.nok;
  const verdicts = `${counts.ok} OK, ${counts.suspect} suspect, ${counts.nok} NOK`;
  toast(total ? `Judged ${total} curve${total > 1 ? "s" : ""}: ${verdicts}.` : "No curve was judged.");
  const item = (text) => Object.assign(document.createElement("li"), { textContent: text });
  one("#upload-problems ul").replaceChildren(...problems.slice(0, 20).map(item));
  if (problems.length > 20) one("#upload-problems ul").append(item(`And ${problems.length - 20} more.`));
  one("#upload-problems").hidden = !problems.length;
  await refresh();
}

on("change", "#upload-files", (input) => {
  const files = [...input.files];
  input.value = ""; // so that choosing the same file again is a change
  one("#upload").close();
  return upload(files);
});
on("dragover", "html", (page, event) => {
  event.preventDefault();
  page.classList.add("dragging");
});
on("dragleave", "html", (page) => page.classList.remove("dragging"));
on("drop", "html", (page, event) => {
  event.preventDefault();
  page.classList.remove("dragging");
  one("#upload").close();
  if (event.dataTransfer.files.length) return upload([...event.dataTransfer.files]);
});
