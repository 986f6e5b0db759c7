// Today's file: what is new in it, and then storing that.

import { WAIT, newKey, putSpec, request, streamPath } from "./api.js";
import { giveFile, onSubmit, open, showError } from "./dialog.js";
import { $, element, toast } from "./dom.js";
import { counted, figure, fold, sentence } from "./format.js";
import { addReadingOptions, readingOptions, setReadingOptions } from "./reading.js";
import { columnNames, page, recall, remember } from "./state.js";

const PAUSE = 400;

// A layout goes by the header, which a few pasted lines seldom have.
function withHeader(text, { spec: { layout }, columns }) {
  const [first] = text.trim().split("\n");
  const mark = ["\t", ";", ","].find((sign) => first.includes(sign)) ?? ",";
  const count = first.split(mark).length;
  if (!layout || !columns || !/^[\d.,:/+\sTZ-]+$/.test(first.split(mark)[0])) return text;
  const byLine = [layout.time, layout.item, layout.value].flat().filter(Boolean);
  const hasItem = /\p{L}{2}/u.test(first);
  const header = (hasItem ? [byLine] : [["time", ...columns], columns]).find((names) => names.length === count);
  const isHeader = first.split(mark).every((cell) => columns.includes(cell.trim()));
  return header && !isHeader ? `${header.map((name) => `"${name.replaceAll('"', '""')}"`).join(mark)}\n${text.trim()}` : text;
}

export function setUpToday(openStart) {
  let stream, key, timer, counting;
  let asked = 0;
  const form = onSubmit("today-dialog", async ({ all, reading }) => {
    if (!body()) throw new Error("Choose a file, or paste some rows.");
    // Nothing is stored before its counts have been shown.
    if (!(await counting) && !(await count())) throw new Error(form.querySelector(".error").textContent);
    const { accepted, notes = [] } = await post({ merge: !all.checked, wait: WAIT }, { "Idempotency-Key": key });
    remember("reading", stream.name, readingOptions(reading));
    toast([`Stored ${counted(accepted, "sample")}`, ...notes.filter((note) => !shownNotes.includes(note))].join("; "));
  });
  const fields = form.elements;
  let shownNotes = [];
  addReadingOptions(fields.reading);
  const body = () => fields.file.files[0] ?? (fields.rows.value && withHeader(fields.rows.value, stream));

  function post(more, headers) {
    const query = new URLSearchParams({ ...readingOptions(fields.reading), ...more });
    return request(`${streamPath(stream.name)}/samples?${query}`, { method: "POST", body: body(), headers });
  }

  function forget() {
    clearTimeout(timer);
    // One key for each content, so that pressing Store again after a lost answer adds nothing twice.
    [key, asked, counting] = [newKey(), asked + 1, undefined];
    $("today-found").hidden = $("today-items").hidden = true;
    showError(form);
  }

  function count() {
    forget();
    const mine = asked;
    const show = (answer) => {
      if (mine !== asked) return false;
      if (!(answer instanceof Error)) return showCounts(answer);
      showError(form, answer.message.replace(/; to add it, list it.*/s, ""));
      $("today-items").hidden = !/the item .* is new/s.test(answer.message);
      return false;
    };
    return (counting = body() && post({ merge: true, dry_run: true }).then(show, show));
  }

  function showCounts({ new: fresh, repeated, changed, changes, new_times: times, notes = [] }) {
    const names = columnNames(stream);
    const describe = ({ row, time, column, was, now, cells }) =>
      `${time ?? `Row ${row}`}: ${was === now ? "only what stands beside the values" : `${names[column]} was ${figure(was)}, and is now ${figure(now)}`}` +
      (cells > 1 ? `; and ${counted(cells - 1, "more cell")}` : "");
    $("today-counts").textContent = `${figure(fresh)} new, ${figure(repeated)} repeated, ${figure(changed)} changed.`;
    $("today-changes").replaceChildren(...changes.map((change) => element("li", {}, describe(change))));
    const span = times ? [`the new ${fresh > 1 ? `are from ${times.join(" to ")}` : `one is of ${times[0]}`}`] : [];
    const replaced = changed && stream.spec.layout?.every ? ["a changed period is replaced, not added to, so the file must have all of it"] : [];
    $("today-notes").textContent = [...span, ...replaced, ...(shownNotes = notes)].map(sentence).join(" ");
    $("today-all").hidden = (!repeated && !changed) || Boolean(page.watch.current?.as_of); // without times, a match may be chance
    $("today-found").hidden = false;
    return true;
  }

  async function takeNewItems(areWanted) {
    const spec = structuredClone(stream.spec);
    const features = (spec.forecast?.features ?? []).map((name) => `"${name.replaceAll('"', '""')}"`).join();
    const query = new URLSearchParams({ ...readingOptions(fields.reading), layout: JSON.stringify(spec.layout), features });
    const { columns } = await request(`advice?${query}`, { method: "POST", body: body() });
    const known = new Set(stream.columns.map(fold));
    const added = columns.filter((name) => !known.has(fold(name)));
    if (areWanted) {
      delete spec.dimension;
      spec.columns = [...stream.columns, ...added];
      spec.samples = { ...spec.samples, past: Object.fromEntries(added.map((name) => [name, 0])) };
    } else spec.layout.ignore = [spec.layout.ignore ?? [], added].flat();
    stream = await putSpec(stream.name, JSON.stringify(spec));
    count();
  }

  fields.file.onchange = fields.reading.onchange = count;
  fields.rows.oninput = () => {
    fields.file.value = "";
    forget();
    timer = setTimeout(count, PAUSE);
  };
  for (const [id, areWanted] of [["add-items", true], ["ignore-items", false]]) {
    $(id).onclick = () => takeNewItems(areWanted).catch((failure) => showError(form, failure.message));
  }
  $("today-start").onclick = () => {
    const transfer = new DataTransfer();
    for (const file of fields.file.files) transfer.items.add(file);
    $("today-dialog").close();
    openStart();
    giveFile(transfer.files);
  };
  return ($("open-today").onclick = $("empty-add").onclick = () => {
    ({ stream } = page.watch);
    open(form);
    forget();
    setReadingOptions(fields.reading, recall("reading", stream.name) ?? {});
    fields.rows.placeholder = columnNames(stream).slice(0, 20).join(",");
    $("today-title").textContent = `Add samples to ${stream.name}`;
  });
}
