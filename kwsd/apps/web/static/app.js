// What every view shares: the state with its cure, mute, and moving between the views.

import { ask, connect, daemon, on } from "./daemon.js";
import { $, focusHeading, icon, keyedList, note, setText } from "./dom.js";
import { attempt, clearToast, toast } from "./notices.js";
import { silence } from "./sound.js";
import "./enrol.js";
import "./history.js";
import "./keywords.js";
import "./live.js";

const STATES = {
  listening: ["good", "Listening"],
  enrolling: ["warn", "Enrolling"],
  muted: ["warn", "Muted"],
  silent: ["bad", "Silent"],
  deaf: ["bad", "No audio"],
  unreachable: ["bad", "Offline"],
};

const views = [...document.querySelectorAll("[data-view]")];
const showProblems = keyedList($("problems"), ([, text]) => text, (problem) => ({ node: note(...problem) }));
let enrolling = false, view;

function problems() {
  const { status, trouble } = daemon;
  if (!status) return trouble ? [["bad", trouble]] : [];
  const elsewhere = view !== "live";
  return [
    status.state === "muted" && ["warn", "The daemon is muted, so nothing wakes it. Unmute ends that."],
    ...status.problems.map((problem) => ["bad", problem]),
    !elsewhere && status.input === "none" && ["info", "It has no microphone, so only Wyoming’s wakes show here."],
    elsewhere && !status.allow_changes && ["info", "Nothing can be changed from here: the config file has allow_changes: false."],
    elsewhere && !status.share_audio && ["info", "Nothing can be played or exported: the config file has share_audio: false."],
  ].filter(Boolean);
}

function showState() {
  if (!daemon.status && !daemon.trouble) return;
  const state = daemon.status?.state ?? "unreachable";
  const [kind, label] = STATES[state === "listening" && enrolling ? "enrolling" : state] ?? ["warn", state];
  $("state").className = `state ${kind}`;
  setText($("state"), label);
  $("mute").disabled = !daemon.status;
  setText($("mute"), state === "muted" ? "Unmute" : "Mute");
  showProblems(problems());
}

function showView() {
  const section = views.find((each) => `#${each.dataset.view}` === location.hash) ?? views[0];
  view = section.dataset.view;
  for (const each of views) each.hidden = each !== section;
  for (const link of document.querySelectorAll("nav a")) link.setAttribute("aria-current", link.hash === `#${view}` && "page");
  document.title = `${section.querySelector("h1").textContent} · kwsd`;
  showState();
}

$("mute").onclick = () =>
  attempt(null, async () => {
    const { warning } = await ask(daemon.status.state === "muted" ? "unmute" : "mute");
    if (warning) toast("Done, but only for now.", { warnings: [warning] });
  });

addEventListener("hashchange", () => {
  silence();
  clearToast();
  showView();
  scrollTo(0, 0);
  focusHeading();
});

on("status", () => {
  enrolling = daemon.status?.enrolling;
  showState();
});
on("level", (event) => {
  if (event.enrolling === enrolling) return;
  enrolling = event.enrolling;
  showState();
});
// Not by name: a screen reader that said the keyword aloud would wake it again.
on("detection", () => $("spoken").replaceChildren("It woke."));

for (const node of document.querySelectorAll("[data-icon]")) node.prepend(icon(node.dataset.icon));
showView();
connect();
