// Takes, the verdict, and a live try.

import { ask, daemon, faultOf, on, refresh, upload } from "./daemon.js";
import { $, counted, el, icon, keyedList, note, onFiles, sentence, setText, setUsable } from "./dom.js";
import { loudness, scoreList } from "./scores.js";
import { decode, player, silence } from "./sound.js";

const WANTED = 3;

let takes = []; // as the daemon describes them, each with its `warnings`
let recording = null; // an AbortController
let busy = false;
let saved = null; // {keyword, added, takes}

const showTry = scoreList($("try"));
const showTakes = keyedList($("takes"), (take) => take.clip, takeRow);
const name = () => $("name").value.normalize("NFC").trim();
const replacing = () => saved?.keyword === name() && !saved.added;
const adding = () => daemon.has(name()) && !replacing();
const editable = () => !(recording || busy || saved?.added);

function takeRow(take) {
  const title = el("b", { class: "label" });
  const again = el("button", { onclick: () => record(take) }, "Redo");
  const discard = el("button", { class: "plain", onclick: () => change(takes.filter((other) => other !== take)) }, icon("cross"));
  const sound = player(take, { clip: take.clip }, "this take");
  return {
    node: el("li", {},
      el("div", { class: "take" }, title, sound, el("div", { class: "row" }, again, discard)),
      ...take.warnings.map((warning) => note("warn", warning)),
    ),
    update(_, i) {
      title.textContent = `Take ${i + 1}`;
      again.setAttribute("aria-label", `Redo take ${i + 1}`);
      discard.setAttribute("aria-label", `Discard take ${i + 1}`);
      for (const button of [again, discard]) setUsable(button, editable());
    },
  };
}

function render() {
  const missing = (adding() ? 1 : WANTED) - takes.length, current = saved?.takes === takes && saved.keyword === name();
  $("enrolment").disabled = !daemon.changeable;
  $("name").readOnly = !editable();
  setText($("name-hint"), adding() && !current
    ? "There is a keyword of this name, so these takes will be added to it."
    : "A new name, or one that exists, to add your voice to it.");
  showTakes(takes);
  const invitation = takes.length >= WANTED ? "Record one more" : takes.length ? "Go on recording" : "Start recording";
  $("record").replaceChildren(icon(recording ? "stop" : "microphone"), recording ? "Stop" : invitation);
  $("record").classList.toggle("primary", takes.length < WANTED && !recording && !saved);
  setUsable($("record"), recording || editable());
  setUsable($("upload"), editable());
  const verb = adding() ? `Add ${counted(takes.length, "take")}` : replacing() ? "Save again" : "Save keyword";
  setText($("save"), current ? "Saved" : missing > 0 ? `Needs ${counted(missing, takes.length ? "more take" : "take")}` : verb);
  setUsable($("save"), editable() && missing <= 0 && !current);
  $("afresh").hidden = !saved || Boolean(busy || recording);
  showTry(saved && daemon.has(saved.keyword) ? [saved.keyword] : []);
}

function change(to) {
  takes = to;
  render();
}

function named() {
  $("name").setCustomValidity(faultOf(name()));
  return $("name").reportValidity();
}

function prompt(headline, detail) {
  const lines = headline && el("div", { class: "grow" }, el("b", {}, headline), el("p", { class: "quiet" }, detail));
  $("prompt").replaceChildren(...(lines ? [el("span", { class: "orb" }, icon(recording ? "microphone" : "upload")), lines] : []));
}

/** The takes that are still wanted, or one in the place of `old`. */
async function record(old = null) {
  if (!named()) return;
  silence();
  recording = new AbortController();
  $("take-problem").replaceChildren();
  $("record").focus();
  try {
    do {
      const number = old ? takes.indexOf(old) + 1 : takes.length + 1;
      prompt(`Say “${name()}”`, `Take ${number} of ${Math.max(WANTED, number, takes.length)}. It stops by itself.`);
      render();
      $("record").scrollIntoView({ block: "nearest" });
      const { takes: [take], warnings } = await ask("record", {}, recording.signal);
      takes = [...takes.slice(0, number - 1), { ...take, warnings }, ...takes.slice(number)];
    } while (!old && takes.length < WANTED);
  } catch (error) {
    if (error.name !== "AbortError") $("take-problem").append(note("bad", error.message));
  }
  recording = null;
  prompt(null);
  render();
}

async function read(files) {
  busy = true;
  $("take-problem").replaceChildren();
  for (const file of files) {
    prompt(`Reading ${file.name}`, "Finding the word in it…");
    render();
    try {
      const { takes: found, warnings } = await upload("take", {}, await decode(file));
      takes = [...takes, ...found.map((take, i) => ({ ...take, warnings: i === found.length - 1 ? warnings : [] }))];
    } catch (error) {
      $("take-problem").append(el("p", { class: "note bad" }, `${file.name}: ${sentence(error.message)}`));
    }
  }
  busy = false;
  prompt(null);
  render();
}

async function save() {
  if (!named()) return;
  const keyword = name(), add = adding(), force = replacing();
  busy = true;
  $("verdict").replaceChildren(note("busy", "Building the keyword. On a small board that can take a minute…"));
  render();
  try {
    const { summary, warnings } = await ask("enroll", { keyword, takes: takes.map((take) => take.clip), add, force });
    saved = { keyword, added: add, takes };
    $("verdict").replaceChildren(
      note(warnings.length ? "warn" : "good", summary),
      ...warnings.map((warning) => note("warn", warning)),
      el("p", { class: "quiet" }, "Try it now, and other words too. It wakes your programs for real."),
    );
    await refresh();
  } catch (error) {
    $("verdict").replaceChildren(note("bad", error.message));
  }
  busy = false;
  render();
  $("save").scrollIntoView({ block: "nearest" });
}

function afresh() {
  saved = null;
  $("name").value = "";
  for (const id of ["verdict", "take-problem"]) $(id).replaceChildren();
  change([]);
  $("name").focus();
}

$("name").oninput = () => {
  $("name").setCustomValidity("");
  render();
};
$("name").onkeydown = ({ key, isComposing }) => key === "Enter" && !isComposing && $("record").focus();
$("record").onclick = () => (recording ? recording.abort() : record());
$("save").onclick = save;
$("afresh").onclick = afresh;
onFiles($("upload"), $("sounds"), read);
addEventListener("hashchange", () => recording?.abort());
addEventListener("beforeunload", (event) => takes.length && saved?.takes !== takes && event.preventDefault());

const showNames = keyedList($("names"), (value) => value, (value) => ({ node: el("option", { value }) }));
on("level", ({ level }) => recording && $("prompt").style.setProperty("--level", loudness(level)));
on("status", () => {
  showNames(Object.keys(daemon.keywords));
  render();
});
render();
