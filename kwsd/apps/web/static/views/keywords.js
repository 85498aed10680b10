// The Keywords view: each keyword's sensitivity and clips, with undo, rename, export, remove and import.

import { checkSize, daemon, download, on, refreshStatus, sendRequest, upload, validateName } from "../daemon.js";
import { $, el, keyedList, onFiles, setEnabled, setText } from "../dom.js";
import { startEnrolment } from "../enrol/enrol.js";
import { confirmDialog, runAction, toast, undoChange } from "../notices.js";
import { player } from "../sound.js";
import { pluralise, toSentence } from "../wording.js";

const MIN_TAKES = 3;

const showCards = keyedList($("cards"), (name) => name, card);
let revision = 0; // This counts changes to the keywords, so that a card knows when to reload.
let dropping = false; // Dropping a take renumbers the others, so only one drop may run at a time.
let sliderCount = 0;

/** Describe the false alarm rate that a sensitivity allows. docs/measurements/accuracy.md explains the scale. */
function describeFalseAlarmRate(sensitivity) {
  const rate = 0.3 * (sensitivity / (1 - sensitivity)) ** 3;
  const rounded = (value) => value.toLocaleString("en", { maximumSignificantDigits: 2 });
  const often = rate >= 1.5 ? `${rounded(Math.round(rate))} false wakes an hour`
    : rate > 0.67 ? "1 false wake an hour" : `1 false wake in ${rounded(Math.max(Math.round(1 / rate), 2))} hours`;
  return `about ${often} of nonstop talk`;
}

const hasCommand = (keyword) => Object.hasOwn(daemon.status?.on_detection ?? {}, keyword);

/** `onChange` is called when `unsaved()` may have changed. */
function slider(keyword, onChange) {
  const input = el("input", { type: "range", id: `slider-${sliderCount++}`, min: 0.1, max: 0.9, step: 0.05 });
  const figure = el("b"), rateText = el("p", { class: "muted" });
  let pending = null; // This holds the user's value until the daemon has saved it.
  let timer;

  function show(value) {
    setText(figure, String(value));
    setText(rateText, toSentence(describeFalseAlarmRate(value)));
    input.setAttribute("aria-valuetext", `${value}, ${describeFalseAlarmRate(value)}`);
  }

  async function save() {
    const value = pending;
    await runAction(null, async () => {
      const { undo } = await sendRequest("save_sensitivity", { keyword, value });
      daemon.keywords[keyword] = value;
      toast(`Saved the sensitivity of “${keyword}”: ${value}.`, { keyword, undo });
    });
    if (pending === value) pending = null;
    onChange();
  }

  function update() {
    input.disabled = !daemon.allowsChanges;
    if (pending === null && daemon.has(keyword)) show((input.value = daemon.keywords[keyword]));
  }

  input.oninput = () => {
    clearTimeout(timer);
    show((pending = input.valueAsNumber));
    onChange();
  };
  // Saving is debounced, because the arrow keys fire a change event at every step.
  input.onchange = () => (timer = setTimeout(save, 500));
  // No change event fires if the slider is released at its saved value.
  input.onpointerup = () => {
    if (pending === daemon.keywords[keyword]) pending = null;
    onChange();
  };
  const heading = el("div", { class: "row" }, el("label", { for: input.id, class: "grow" }, "Sensitivity"), figure);
  const ends = el("div", { class: "ends muted", "aria-hidden": true }, el("span", {}, "Harder to wake"), el("span", {}, "Easier to wake"));
  return { node: el("div", {}, heading, input, ends, rateText), update, unsaved: () => pending !== null };
}

function card(keyword) {
  const sensitivity = slider(keyword, update), summary = el("summary", {}, "Takes"), clips = el("ul", { class: "rows" });
  const showClips = keyedList(clips, (clip) => JSON.stringify(clip), (clip) => clipRow(keyword, clip));
  const action = (label, work) =>
    el("button", { "aria-label": `${label} ${keyword}`, onclick: () => runAction(null, () => work(keyword)) }, label);
  const undo = el("button", { onclick: () => runAction("Undoing…", () => undoChange(keyword, contents.undo)) }, "Undo");
  const lastChange = el("span", { class: "muted grow" }), undoRow = el("div", { class: "row" }, lastChange, undo);
  const command = el("code"), commandRow = el("p", { class: "muted" }, "A wake at kwsd’s own microphone runs ", command, ". Only the config file can set that.");
  const addButton = action("Add takes", addTakes), renameButton = action("Rename", rename);
  const exportButton = action("Export", exportKeyword), removeButton = action("Remove", remove);
  removeButton.classList.add("danger");
  let contents = null, loadedRevision = null;

  async function load() {
    const requestedRevision = (loadedRevision = revision);
    const answer = await sendRequest("keyword", { keyword }).catch((error) => setText(summary, toSentence(error.message)));
    if (!answer || requestedRevision !== loadedRevision) return;
    const { takes, false_wakes, text } = (contents = answer);
    const parts = [
      takes.length && pluralise(takes.length, "take"),
      false_wakes.length && pluralise(false_wakes.length, "false wake"),
      text && `typed as “${text}”`,
    ];
    setText(summary, parts.filter(Boolean).join(" · ") || "Made from its pronunciation");
    update();
  }

  function update() {
    if (loadedRevision !== revision && daemon.status) load();
    sensitivity.update();
    undoRow.hidden = !contents?.undo;
    setText(lastChange, `Undo takes back ${contents?.undo}.`);
    undo.setAttribute("aria-label", `Undo ${contents?.undo}, for ${keyword}`);
    commandRow.hidden = !hasCommand(keyword);
    if (hasCommand(keyword)) setText(command, daemon.status.on_detection[keyword]);
    setEnabled(exportButton, daemon.sharesAudio);
    // Until the slider's value is saved, the last change is still an earlier one, such as a take.
    setEnabled(undo, daemon.allowsChanges && !sensitivity.unsaved());
    for (const button of [addButton, renameButton, removeButton]) setEnabled(button, daemon.allowsChanges);
    if (!contents) return;
    const { takes, false_wakes } = contents;
    showClips([
      ...takes.map((clip, i) => ({ ...clip, number: i + 1, false_wake: false, droppable: takes.length > MIN_TAKES })),
      ...false_wakes.map((clip, i) => ({ ...clip, number: i + 1, false_wake: true, droppable: true })),
    ]);
  }

  const node = el("li", { class: "card" },
    el("h2", {}, el("bdi", {}, keyword)),
    sensitivity.node,
    el("details", {}, summary, clips),
    commandRow,
    undoRow,
    el("div", { class: "actions" }, addButton, renameButton, exportButton, removeButton),
  );
  return { node, update };
}

function clipRow(keyword, clip) {
  const { number, false_wake, droppable } = clip, label = `${false_wake ? "false wake" : "take"} ${number}`;
  const onclick = async () => {
    dropping = true;
    render();
    await runAction(`Building “${keyword}” without ${label}…`, async () => {
      const { warnings, undo } = await sendRequest("drop", { keyword, number, false_wake });
      toast(`Dropped ${label} of “${keyword}”.`, { warnings, keyword, undo });
    });
    dropping = false;
    render();
  };
  const drop = el("button", { "aria-label": `Drop ${label} of ${keyword}`, onclick }, "Drop");
  const sound = player(clip, { keyword, number, ...(false_wake && { false_wake }) }, `${label} of ${keyword}`);
  const node = el("li", { class: "take" }, el("b", { class: "label" }, toSentence(label).slice(0, -1)), sound, droppable && drop);
  return { node, update: () => setEnabled(drop, daemon.allowsChanges && !dropping) };
}

/** Ask for a keyword name; resolve to it, or to null if cancelled. `mayReplace` allows an existing name, with a hint. */
async function askName(title, verb, value, mayReplace) {
  const hint = el("p", { class: "muted", role: "status" });
  const input = el("input", { value, required: true, maxlength: 60, dir: "auto", autocapitalize: "none", oninput: check });
  const name = () => input.value.normalize("NFC").trim();
  function check() {
    const taken = daemon.has(name());
    setText(hint, taken && mayReplace ? "This replaces the wake word of that name. Undo brings it back." : "");
    input.setCustomValidity(taken && !mayReplace ? "There is a wake word of that name." : validateName(name()));
  }
  check();
  const agreed = confirmDialog(title, verb, el("label", {}, "Name", input), hint);
  input.select();
  return (await agreed) ? name() : null;
}

function addTakes(keyword) {
  startEnrolment(keyword);
  location.hash = "#enrol";
}

async function rename(keyword) {
  const to = await askName(`Rename “${keyword}”`, "Rename", keyword, false);
  if (to === null) return;
  const commandOf = (name) => (hasCommand(name) ? daemon.status.on_detection[name] : null), before = commandOf(keyword);
  const { undo } = await sendRequest("rename", { keyword, to });
  await refreshStatus();
  const warnings = [
    commandOf(to) !== before && "it no longer runs the same command, since the config file sets that by name",
    daemon.status?.wyoming && "if Home Assistant uses it, choose it there again",
  ].filter(Boolean);
  toast(`Renamed “${keyword}” to “${to}”.`, { warnings, keyword: to, undo });
}

async function remove(keyword) {
  const forget = el("input", { type: "checkbox" });
  const choice = el("label", { class: "row" }, forget, "Erase its recordings for good, with no undo");
  if (!(await confirmDialog(`Remove “${keyword}”?`, "Remove", choice))) return;
  const { undo } = await sendRequest("remove", { keyword, forget: forget.checked });
  toast(`${forget.checked ? "Erased" : "Removed"} “${keyword}”.`, { keyword, undo });
}

async function exportKeyword(keyword) {
  const href = URL.createObjectURL(await download("export", { keyword }));
  el("a", { href, download: `${keyword}.kwsd` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  toast(`Exported “${keyword}”. The file holds the recordings, so share it as you would those.`);
}

async function importKeyword(file) {
  checkSize(file);
  const keyword = await askName("Import a wake word", "Import", file.name.replace(/\.kwsd$/, ""), true);
  if (keyword === null) return;
  const force = daemon.has(keyword);
  toast(`Importing “${keyword}”…`, { kind: "busy" });
  const { warnings, undo } = await upload("import", { keyword, ...(force && { force }) }, file);
  toast(`Imported “${keyword}”.`, { warnings, keyword, undo });
}

function render() {
  if (location.hash !== "#keywords") return;
  const names = Object.keys(daemon.keywords);
  showCards(names);
  setEnabled($("import"), daemon.allowsChanges);
  $("keywords-empty").hidden = !daemon.status || names.length > 0;
}

onFiles($("import"), $("keyword-file"), ([file]) => runAction(null, () => importKeyword(file)));
on("hello reloaded", () => revision++);
on("status", render);
addEventListener("hashchange", render);
