// The Enrol view: the keyword's name, its takes, and saving it.

import { daemon, on, refreshStatus, sendRequest, validateName } from "../daemon.js";
import { $, el, icon, keyedList, note, onFiles, setEnabled, setText } from "../dom.js";
import { player } from "../sound.js";
import { pluralise } from "../wording.js";
import { chosenSource, isBrowser, readTakes, record, showRecorders } from "./recorder.js";
import { showSpelling, spelling } from "./spelling.js";
import { resetTrial, showTrial } from "./trial.js";

const MIN_TAKES = 3;

let takes = []; // Each take is the daemon's description of it, plus its `warnings`.
let unlike = []; // These clips hold another word than the rest.
let stored = {}; // This is {keyword, count}: how many takes the existing keyword of this name has.
let recording = null; // This is an AbortController while a recording is in progress.
let busy = false;
let saved = null; // After a save, this is {keyword, added, takes, text}.

const showTakes = keyedList($("takes"), (take) => take.clip, takeRow);
const name = () => $("name").value.normalize("NFC").trim();
const replacing = () => saved?.keyword === name() && !saved.added;
const adding = () => daemon.has(name()) && !replacing();
const editable = () => !(recording || busy || saved?.added);
const wanted = () => (adding() && stored.keyword === name() && stored.count ? 1 : MIN_TAKES);
/** Return the text to enrol from. Takes replace it, since the name may not be English, or not be what is said. */
const text = () => (takes.length || adding() ? null : spelling);
const upToDate = () => saved?.takes === takes && saved.keyword === name() && saved.text === text();

function takeRow(take) {
  const title = el("b", { class: "label" });
  const redo = el("button", { onclick: () => recordTakes(take) }, "Redo");
  const onclick = () => changeTakes(() => (takes = takes.filter((other) => other !== take)));
  const discard = el("button", { class: "plain", onclick }, icon("cross"));
  const sound = player(take, { clip: take.clip }, "this take");
  const mismatch = note("bad", "This sounds like another word than the other takes. Redo it, or discard it.");
  return {
    node: el("li", {},
      el("div", { class: "take" }, title, sound, el("div", { class: "row" }, redo, discard)),
      mismatch,
      ...take.warnings.map((warning) => note("warn", warning)),
    ),
    update(_, i) {
      title.textContent = `Take ${i + 1}`;
      redo.setAttribute("aria-label", `Redo take ${i + 1}`);
      discard.setAttribute("aria-label", `Discard take ${i + 1}`);
      mismatch.hidden = !unlike.includes(take.clip);
      setEnabled(redo, editable() && Boolean(chosenSource()));
      setEnabled(discard, editable());
    },
  };
}

/** Return the label of the save button, and whether it can be pressed. */
function saveState() {
  const missing = wanted() - takes.length, wrong = takes.findIndex((take) => unlike.includes(take.clip));
  if (upToDate()) return ["Saved", false];
  if (!name()) return ["Type the wake word first", false];
  if (text()) return [replacing() ? "Save again" : "Save it as typed", true];
  if (missing > 0) return [`Needs ${pluralise(missing, takes.length ? "more take" : "take")}`, false];
  if (wrong >= 0) return [`Redo take ${wrong + 1} first`, false];
  return [adding() ? `Add ${pluralise(takes.length, "take")}` : replacing() ? "Save again" : "Save wake word", true];
}

function render() {
  $("enrolment").disabled = !daemon.allowsChanges;
  $("name").readOnly = !editable();
  showSpelling(adding() ? "" : name(), render);
  $("spelling").hidden = takes.length > 0;
  setText($("name-hint"), adding() && !upToDate() ? "There is a wake word of this name, so these takes will be added to it."
    : takes.length ? "kwsd learns the wake word from your takes, so this is only its name."
    : "Three syllables or more work best.");
  $("optional").hidden = !text();
  setText($("takes-title"), wanted() > 1 ? "Say it three times" : "Say it");
  setText($("takes-lead"), text() ? "As typed, it wakes for any voice. It misses you less if it has three takes, which are recordings of your voice."
    : "Each recording of your voice is called a take.");
  showTakes(takes);
  showRecorders();
  const source = chosenSource(), idleLabel = takes.length >= wanted() ? "Record one more" : takes.length ? "Go on recording" : "Start recording";
  $("record").hidden = !source;
  $("record").replaceChildren(icon(recording ? "stop" : "microphone"), !recording ? idleLabel : isBrowser(source) ? "Done" : "Stop");
  $("record").classList.toggle("primary", recording ? isBrowser(source) : takes.length < wanted() && !saved);
  setEnabled($("record"), Boolean(recording) || editable());
  for (const id of ["upload", "phone"]) setEnabled($(id), editable());
  const [label, canSave] = saveState();
  setText($("save"), label);
  setEnabled($("save"), canSave && editable());
  $("reset").hidden = !saved || Boolean(busy || recording);
  showTrial(saved && daemon.has(saved.keyword) ? saved.keyword : null, Boolean(busy || recording));
}

function checkName() {
  $("name").setCustomValidity(validateName(name()));
  return $("name").reportValidity();
}

const showProblem = (error) => error.name === "AbortError" || $("take-problem").append(note("bad", error.message));

/** Run `change`, which alters `takes`, and then have the daemon look for a take of another word. */
async function changeTakes(change) {
  busy = true;
  $("take-problem").replaceChildren();
  try {
    await change();
  } catch (error) {
    showProblem(error);
  }
  [recording, unlike] = [null, []];
  if (takes.length >= wanted()) {
    const progress = note("busy", "Checking that the takes are of one word…");
    $("take-problem").append(progress);
    render();
    await checkTakes().catch(showProblem);
    progress.remove();
  }
  busy = false;
  render();
}

async function checkTakes() {
  const keyword = adding() ? name() : null;
  const answer = await sendRequest("check_takes", { takes: takes.map((take) => take.clip), keyword });
  unlike = takes.length >= wanted() ? answer.unlike : [];
}

/** Record the takes that are still missing, or one take to replace `old`. */
function recordTakes(old = null) {
  if (!checkName()) return;
  const { signal } = (recording = new AbortController());
  $("record").focus();
  changeTakes(async () => {
    do {
      const at = old ? takes.indexOf(old) : takes.length, count = old ? 1 : wanted() - takes.length;
      const progress = `Take ${at + 1} of ${Math.max(wanted(), at + 1, takes.length)}. `;
      const pending = record({ prompt: $("prompt"), keyword: name(), count, progress, signal });
      render();
      $("record").scrollIntoView({ block: "nearest" });
      takes = [...takes.slice(0, at), ...(await pending), ...takes.slice(at + 1)];
    } while (!old && takes.length < wanted() && !signal.aborted);
  });
}

const uploadTakes = (files) =>
  changeTakes(async () => {
    for (const file of files) {
      render();
      await readTakes($("prompt"), file).then((found) => (takes = [...takes, ...found]), showProblem);
    }
  });

async function save() {
  if (!checkName()) return;
  const request = { keyword: name(), text: text(), add: adding(), force: replacing() };
  busy = true;
  $("verdict").replaceChildren(note("busy", "Building the wake word. On a small board that can take a minute…"));
  render();
  try {
    const { summary, warnings } = await sendRequest("enroll", { ...request, takes: takes.length ? takes.map((take) => take.clip) : null });
    saved = { keyword: request.keyword, text: request.text, added: request.add, takes };
    resetTrial();
    $("verdict").replaceChildren(note(warnings.length ? "warn" : "good", summary), ...warnings.map((warning) => note("warn", warning)));
    await refreshStatus();
  } catch (error) {
    $("verdict").replaceChildren(note("bad", error.message));
  }
  busy = false;
  render();
  $(upToDate() ? "trial" : "save").scrollIntoView({ block: "nearest" });
}

/** Learn how many takes an existing keyword has, since a typed one needs three and a spoken one only one more. */
async function onNameChange() {
  const keyword = name();
  $("name").setCustomValidity("");
  render();
  if (!daemon.has(keyword)) return;
  const answer = await sendRequest("keyword", { keyword }).catch(() => null); // Saving reports the cause.
  stored = { keyword, count: answer?.takes.length };
  render();
}

/** Begin anew, with this name filled in. Takes that are not saved yet are kept. */
export function startEnrolment(keyword) {
  if (busy) return;
  if (saved?.takes === takes) takes = [];
  saved = null;
  $("name").value = keyword;
  for (const id of ["verdict", "take-problem"]) $(id).replaceChildren();
  onNameChange();
}

/** The daemon holds the takes in its memory, so a restart loses those that were not saved. */
async function dropLostTakes() {
  if (busy || !takes.length || upToDate()) return;
  await checkTakes().catch((error) => {
    if (!error.message.includes("no longer holds")) return;
    takes = [];
    $("take-problem").replaceChildren(note("warn", "kwsd was restarted, and takes that were not saved are gone. Record them again."));
  });
  render();
}

$("name").oninput = onNameChange;
$("name").onkeydown = ({ key, isComposing }) => key === "Enter" && !isComposing && $(chosenSource() ? "record" : "upload").focus();
$("recorders").onchange = render;
$("record").onclick = () => (recording ? recording.abort() : recordTakes());
$("save").onclick = save;
$("reset").onclick = () => {
  startEnrolment("");
  $("name").focus();
};
onFiles($("upload"), $("sounds"), uploadTakes);
onFiles($("phone"), $("phone-sound"), uploadTakes);
addEventListener("hashchange", () => recording?.abort());
addEventListener("beforeunload", (event) => takes.length && saved?.takes !== takes && event.preventDefault());

const showNames = keyedList($("names"), (value) => value, (value) => ({ node: el("option", { value }) }));
on("status", () => {
  showNames(Object.keys(daemon.keywords));
  if (saved && daemon.status && !daemon.has(saved.keyword)) startEnrolment(""); // It has been removed or renamed.
  render();
});
on("recovered", () => {
  for (const id of ["take-problem", "verdict", "trial-result"]) $(id).querySelectorAll(".bad").forEach((error) => error.remove());
  dropLostTakes();
});
render();
