// Ended runs and their scores, in an operator's words.

import { h } from "../shared/dom.js";
import { UNKNOWN, count, duration, level, moment, percent, quantity } from "../shared/format.js";
import { facts, reading } from "../shared/layout.js";

const ENDINGS = {
  manual: "ended by hand",
  recharge: "ended by a recharge",
  swap: "ended by a swap",
  clock_restart: "ended by a restart",
  log: "uploaded",
};
// A share of early ends over this many times the intended one is pointed out.
const TOO_EARLY = 2;

export const endingOf = (run) => ENDINGS[run.ending] ?? run.ending;
export const lasted = (summary) => (summary?.duration_s == null ? UNKNOWN : duration(summary.duration_s));

/** The four scores of one run or of many. */
export function scoreFacts({ early, late, accuracy, usable }, confidence) {
  const tail = (1 - confidence) / 2;
  const aim = `the aim is ${level(tail)} over many runs`;
  const earlyText = early > TOO_EARLY * tail ? h("span.error", percent(early)) : percent(early);
  return [
    ["Ended early", earlyText, `of predictions had too high a lower bound; ${aim}`],
    ["Outlasted", percent(late), `had too low an upper bound; ${aim}`],
    ["Accuracy", percent(accuracy), "100% less the median's error"],
    ["Usable", percent(usable), "the lower bound, as a share of the true time left"],
  ];
}

export function trackRecord(record, confidence) {
  if (!record.runs) return h("p.nothing", "No run has been scored yet.");
  const basis = `From ${count(record.runs, "run")}, of which ${record.runs_to_cutoff} reached the cut-off.`;
  return [
    facts(...scoreFacts(record, confidence)),
    h("p.note", basis, " A run that stops sooner can only show that it outlasted the bounds."),
  ];
}

function verdict({ summary }) {
  const scores = summary?.scores;
  if (!summary) return h("span.muted", "Being scored");
  if (!scores) return h("span.muted", "Not scored");
  if (scores.early > 0) return h("span.badge.alert.seen", `Early for ${percent(Math.max(scores.early, 0.01))}`);
  if (scores.late > 0) return h("span.badge", `Outlasted for ${percent(Math.max(scores.late, 0.01))}`);
  return summary.reached_cutoff ? h("span.badge.live", "Held") : h("span.muted", "End not seen");
}

/** Columns that a battery's and a group's table of runs share. */
export const RUN_COLUMNS = [
  ["wide-only", "Ended", (run) => h("span", { title: endingOf(run) }, moment(run.ended_at))],
  ["number", "Lasted", ({ summary }) => reading(lasted(summary))],
  ["number.wide-only", "Drew", ({ summary }) => reading(quantity(summary?.charge_ah, "Ah"))],
  ["number.wide-only", "Capacity", ({ summary }) => reading(quantity(summary?.health?.capacity_ah, "Ah"))],
  ["wide-only", "To cut-off", ({ summary }) => summary && (summary.reached_cutoff ? "Yes" : "No")],
  ["text", "Bounds", verdict],
  ["number.wide-only", "Accuracy", ({ summary }) => reading(percent(summary?.scores?.accuracy))],
];

export function lesson({ learning, refusal }) {
  if (learning === "refused") return h("span.caution", `Taught nothing. ${refusal}`);
  return { pending: "Waiting", learned: "Learned", excluded: h("span.muted", "Left out") }[learning];
}
