// Each keyword's sensitivity and takes, and what can be done to it as a whole.

import { ask, checkSize, daemon, download, faultOf, on, upload } from "./daemon.js";
import { $, counted, el, keyedList, onFiles, sentence, setText, setUsable } from "./dom.js";
import { attempt, confirmed, takeBack, toast } from "./notices.js";
import { player } from "./sound.js";

const FEWEST_TAKES = 3;

const showCards = keyedList($("cards"), (name) => name, card);
let edition = 0; // counts the changes to keywords
let dropping = false; // a drop renumbers the takes, so only one may be under way
let sliders = 0;

function falseWakes(sensitivity) {
  const rate = 0.3 * (sensitivity / (1 - sensitivity)) ** 3;
  const figure = rate.toLocaleString("en", { maximumSignificantDigits: rate < 1 ? 1 : 2 });
  return `about ${figure} false wake${figure === "1" ? "" : "s"} an hour of unbroken speech`;
}

function slider(keyword) {
  const input = el("input", { type: "range", id: `slider-${sliders++}`, min: 0.1, max: 0.9, step: 0.05 });
  const figure = el("b"), meaning = el("p", { class: "quiet" });
  let pending = null; // what the user has set, until it is in force
  let timer;

  function show(value) {
    setText(figure, String(value));
    setText(meaning, sentence(falseWakes(value)));
    input.setAttribute("aria-valuetext", `${value}, ${falseWakes(value)}`);
  }

  async function save() {
    const value = pending;
    await attempt(null, async () => {
      await ask("save_sensitivity", { keyword, value });
      daemon.keywords[keyword] = value;
      toast(`Saved the sensitivity of “${keyword}”: ${value}.`);
    });
    if (pending === value) pending = null;
    update();
  }

  function update() {
    input.disabled = !daemon.changeable;
    if (pending === null && daemon.has(keyword)) show((input.value = daemon.keywords[keyword]));
  }

  input.oninput = () => {
    clearTimeout(timer);
    show((pending = input.valueAsNumber));
  };
  input.onchange = () => (timer = setTimeout(save, 500)); // the arrow keys make a change of each step
  input.onpointerup = () => pending === daemon.keywords[keyword] && (pending = null); // back where it was
  const heading = el("div", { class: "row" }, el("label", { for: input.id, class: "grow" }, "Sensitivity"), figure);
  return { node: el("div", {}, heading, input, meaning), update };
}

function card(keyword) {
  const sensitivity = slider(keyword), summary = el("summary", {}, "Takes"), clips = el("ul", { class: "rows" });
  const showClips = keyedList(clips, (clip) => JSON.stringify(clip), (clip) => clipRow(keyword, clip));
  const action = (label, work) =>
    el("button", { "aria-label": `${label} ${keyword}`, onclick: () => attempt(null, () => work(keyword)) }, label);
  const undo = action("Undo", takeBack), renaming = action("Rename", rename);
  const exporting = action("Export", save), removing = action("Remove", remove);
  removing.classList.add("danger");
  let contents = null, loaded = null;

  async function load() {
    const wanted = (loaded = edition);
    const answer = await ask("keyword", { keyword }).catch((error) => setText(summary, sentence(error.message)));
    if (!answer || wanted !== loaded) return;
    const { takes, false_wakes, text } = (contents = answer);
    const parts = [
      takes.length && counted(takes.length, "take"),
      false_wakes.length && counted(false_wakes.length, "false wake"),
      text && `typed as “${text}”`,
    ];
    setText(summary, parts.filter(Boolean).join(" · ") || "Made from phonemes");
    update();
  }

  function update() {
    if (loaded !== edition && daemon.status) load();
    sensitivity.update();
    setUsable(undo, daemon.changeable && contents?.undoable);
    setUsable(exporting, daemon.audible);
    for (const button of [renaming, removing]) setUsable(button, daemon.changeable);
    if (!contents) return;
    const { takes, false_wakes } = contents;
    showClips([
      ...takes.map((clip, i) => ({ ...clip, number: i + 1, false_wake: false, droppable: takes.length > FEWEST_TAKES })),
      ...false_wakes.map((clip, i) => ({ ...clip, number: i + 1, false_wake: true, droppable: true })),
    ]);
  }

  const node = el("li", { class: "card" },
    el("h2", {}, el("bdi", {}, keyword)),
    sensitivity.node,
    el("details", {}, summary, clips),
    el("div", { class: "actions" }, undo, renaming, exporting, removing),
  );
  return { node, update };
}

function clipRow(keyword, clip) {
  const { number, false_wake, droppable } = clip, label = `${false_wake ? "false wake" : "take"} ${number}`;
  const onclick = async () => {
    dropping = true;
    render();
    await attempt(`Building “${keyword}” without ${label}…`, async () => {
      const { warnings } = await ask("drop", { keyword, number, false_wake });
      toast(`Dropped ${label} of “${keyword}”.`, { warnings, undo: keyword });
    });
    dropping = false;
    render();
  };
  const drop = el("button", { "aria-label": `Drop ${label} of ${keyword}`, onclick }, "Drop");
  const sound = player(clip, { keyword, number, ...(false_wake && { false_wake }) }, `${label} of ${keyword}`);
  const node = el("li", { class: "take" }, el("b", { class: "label" }, sentence(label).slice(0, -1)), sound, droppable && drop);
  return { node, update: () => setUsable(drop, daemon.changeable && !dropping) };
}

/** Resolves to the name, or to null. With `replaces`, a name that is taken is allowed, and pointed out. */
async function askName(title, verb, value, replaces) {
  const hint = el("p", { class: "quiet", role: "status" });
  const input = el("input", { value, required: true, maxlength: 60, dir: "auto", autocapitalize: "none", oninput: check });
  const name = () => input.value.normalize("NFC").trim();
  function check() {
    const taken = daemon.has(name());
    setText(hint, taken && replaces ? "This replaces the keyword of that name. Undo brings it back." : "");
    input.setCustomValidity(taken && !replaces ? "There is a keyword of that name." : faultOf(name()));
  }
  check();
  const agreed = confirmed(title, verb, el("label", {}, "Name", input), hint);
  input.select();
  return (await agreed) ? name() : null;
}

async function rename(keyword) {
  const to = await askName(`Rename “${keyword}”`, "Rename", keyword, false);
  if (to === null) return;
  await ask("rename", { keyword, to });
  toast(`Renamed “${keyword}” to “${to}”.`, { undo: to });
}

async function remove(keyword) {
  const forget = el("input", { type: "checkbox" });
  const choice = el("label", { class: "row" }, forget, "Erase its recordings for good, with no undo");
  if (!(await confirmed(`Remove “${keyword}”?`, "Remove", choice))) return;
  await ask("remove", { keyword, forget: forget.checked });
  toast(`${forget.checked ? "Erased" : "Removed"} “${keyword}”.`, { undo: !forget.checked && keyword });
}

async function save(keyword) {
  const href = URL.createObjectURL(await download("export", { keyword }));
  el("a", { href, download: `${keyword}.kwsd` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  toast(`Exported “${keyword}”. The file holds the recordings, so share it as you would those.`);
}

async function adopt(file) {
  checkSize(file);
  const keyword = await askName("Import a keyword", "Import", file.name.replace(/\.kwsd$/, ""), true);
  if (keyword === null) return;
  const force = daemon.has(keyword);
  toast(`Importing “${keyword}”…`, { kind: "busy" });
  const { warnings } = await upload("import", { keyword, ...(force && { force }) }, file);
  toast(`Imported “${keyword}”.`, { warnings, undo: force && keyword });
}

function render() {
  if (location.hash !== "#keywords") return;
  const names = Object.keys(daemon.keywords);
  showCards(names);
  setUsable($("import"), daemon.changeable);
  $("keywords-empty").hidden = !daemon.status || names.length > 0;
}

onFiles($("import"), $("keyword-file"), ([file]) => attempt(null, () => adopt(file)));
on("hello reloaded", () => edition++);
on("status", render);
addEventListener("hashchange", render);
