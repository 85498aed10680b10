// The steps after saving a keyword: trying it, and putting it to use.

import { daemon, on, sendRequest } from "../daemon.js";
import { $, icon, note, onFiles, setEnabled, setText } from "../dom.js";
import { scoreList } from "../scores.js";
import { chosenSource, isBrowser, readTakes, record } from "./recorder.js";

const scores = scoreList($("live-test"));
let keyword = null, blocked = false, busy = false;
let recording = null; // This is an AbortController while a recording is in progress.

/** Return the chosen source if it listens for the keyword. Otherwise a recording is scored, which wakes nothing. */
const liveSource = () => [chosenSource()].find((source) => keyword !== null && source?.listensFor?.(keyword));

function render() {
  $("trial").hidden = $("next-steps").hidden = keyword === null;
  scores.show(keyword === null ? [] : [keyword]);
  if (keyword === null) return;
  const source = chosenSource(), live = liveSource();
  setText($("trial-lead"), live ? `Say “${keyword}” to ${live.name}, and other words too. It wakes for real.`
    : source ? `Press the button, and say “${keyword}” to ${source.name ?? "this device"}. This only tests it.`
    : `Record “${keyword}” once, with a phone’s recorder for instance. This only tests it.`);
  $("try").hidden = Boolean(live || !source) && !recording;
  $("try").replaceChildren(icon(recording ? "stop" : "microphone"), !recording ? "Try it" : isBrowser(source) ? "Done" : "Stop");
  $("try-file").hidden = Boolean(live);
  setEnabled($("try"), recording || !(busy || blocked));
  setEnabled($("try-file"), !(busy || blocked));
  showNextSteps();
}

function showNextSteps() {
  if (!daemon.status) return;
  const { wyoming, on_detection: commands } = daemon.status;
  const listening = daemon.sources.filter((source) => source.id && source.listensFor(keyword));
  setText($("next-title"), wyoming ? "Choose it in Home Assistant" : "Put it to use");
  $("in-home-assistant").hidden = !wyoming;
  $("own-microphone").hidden = !(wyoming && daemon.hasInput);
  $("without-home-assistant").hidden = Boolean(wyoming);
  $("no-command").hidden = Object.hasOwn(commands, keyword);
  for (const node of $("next-steps").querySelectorAll("[data-keyword]")) setText(node, keyword);
  $("in-use").hidden = !listening.length;
  setText($("in-use"), `${listening.map((source) => source.title).join(" and ")} ${listening.length > 1 ? "listen" : "listens"} for it now.`);
}

function showResult(result) {
  scores.showResult(keyword, result, true);
  $("trial-result").replaceChildren(result.woke
    ? note("good", "It works: that was close enough to wake it.")
    : note("warn", "That would not wake it. If it was the wake word, try again, add takes above, or raise its sensitivity under Wake words."));
}

/** Score the takes that `getTakes` returns, and show the best. */
async function test(getTakes) {
  busy = true;
  $("trial-result").replaceChildren();
  render();
  try {
    const results = [];
    for (const { clip } of await getTakes()) results.push(await sendRequest("score", { keyword, clip }));
    showResult(results.sort((a, b) => b.woke - a.woke || b.confidence - a.confidence)[0]);
  } catch (error) {
    if (error.name !== "AbortError") $("trial-result").replaceChildren(note("bad", error.message));
  }
  [busy, recording] = [false, null];
  render();
}

/** Offer to try a keyword, or with null hide these steps. `isBlocked` says that the steps above are at work. */
export function showTrial(name, isBlocked) {
  [keyword, blocked] = [name, isBlocked];
  render();
}

/** Forget the last result, because the keyword has changed. */
export function resetTrial() {
  recording?.abort();
  scores.show([]);
  $("trial-result").replaceChildren();
}

$("try").onclick = () => {
  if (recording) return recording.abort();
  const { signal } = (recording = new AbortController());
  test(() => record({ prompt: $("trial-prompt"), keyword, count: 1, progress: "", signal }));
};
onFiles($("try-file"), $("trial-sound"), ([file]) => test(() => readTakes($("trial-prompt"), file)));
addEventListener("hashchange", () => recording?.abort());
on("sound", (event) => event.source === liveSource()?.id && scores.showScores(event.scores));
on("result", (event) => event.source === liveSource()?.id && event.keyword === keyword && showResult(event));
