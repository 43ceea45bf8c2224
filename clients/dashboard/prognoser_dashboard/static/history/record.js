// Ended runs and their scores, in an operator's words.

import { h } from "../shared/dom.js";
import { UNKNOWN, count, duration, level, moment, percent, quantity } from "../shared/format.js";
import { banner, facts, reading } from "../shared/layout.js";

const ENDINGS = {
  manual: "ended by hand",
  recharge: "ended by a recharge",
  swap: "ended by a swap",
  clock_restart: "ended by a restart",
  log: "uploaded",
};
// A share of early ends over this many times the intended one is too high.
const TOO_EARLY = 2;

export const endingOf = (run) => ENDINGS[run.ending] ?? run.ending;
export const lasted = (summary) => (summary?.duration_s == null ? UNKNOWN : duration(summary.duration_s));
export const addressOf = ({ id, battery, run }) =>
  battery && run ? `#/batteries/${battery}/runs/${run}` : `#/runs/${id}`;

export function nameOf({ battery, run, log_name }) {
  if (log_name) return battery ? `${log_name} (${battery})` : log_name;
  return battery ? `${battery}, run ${run}` : "A former member's run";
}

/** The scores of one run or of many. */
export function scoreFacts({ early, late, opening, closing, accuracy, usable }, confidence) {
  const tail = (1 - confidence) / 2;
  const aim = `the aim is ${level(tail)} over many runs`;
  const earlyText = early > TOO_EARLY * tail ? h("span.error", percent(early)) : percent(early);
  const edges = early != null && `. ${percent(opening)} in a run's first tenth, and ${percent(closing)} in its last`;
  return [
    ["Ended early", earlyText, [`had too high a lower bound; ${aim}`, edges]],
    ["Outlasted", percent(late), `had too low an upper bound; ${aim}`],
    ["Accuracy", percent(accuracy), "100% less the median's error"],
    ["Usable", percent(usable), "the lower bound, as a share of the true time left"],
  ];
}

export const SCORED_PART = "The large figures are of the predictions in the middle 80% of a run.";

/** Whether the lower bound has earned trust: `{tone, title, reason}`. */
export function trust(record, confidence) {
  const tail = (1 - confidence) / 2;
  function judged({ early_at_least, early_at_most }, basis, extent = "") {
    const said = (tone, title, rate) => ({
      tone,
      title: tone === "warning" ? title : title + extent,
      reason: `Going by ${basis}, the end ${rate} of the time. The aim is ${level(tail)}.`,
    });
    const [least, most] = [
      percent(Math.floor(1000 * early_at_least) / 1000, 1),
      percent(Math.ceil(100 * early_at_most) / 100),
    ];
    if (early_at_least > tail)
      return said("alert", "Too hopeful", `comes before the lower bound, in some part of a run, at least ${least}`);
    if (early_at_most <= TOO_EARLY * tail)
      return said("live", "Proven", `comes before the lower bound at most ${most}`);
    return said("warning", "Not proven yet", `could still come before the lower bound up to ${most}`);
  }
  const { runs_to_cutoff: runs, rehearsal } = record;
  const seen = runs > 0 && judged(record, `${count(runs, "run")} to the cut-off`);
  // A fleet that turns back in time hardly ever sees a true end.
  if (rehearsal?.runs_to_cutoff > runs && (!seen || seen.tone === "warning")) {
    const basis = `${count(rehearsal.runs, "run")} that stopped short, each scored as if its lowest voltage were the cut-off`;
    const rehearsed = judged(rehearsal, basis, " as deep as it has run");
    if (!seen || rehearsed.tone !== "warning") return rehearsed;
  }
  return (
    seen || {
      tone: "warning",
      title: "Not proven yet",
      reason: "No run has reached the cut-off, so none has tested the lower bound.",
    }
  );
}

const WAYS = { to_finish: "The route", to_home: "The way home" };

/** How the bounds on what a way takes have fared, in a track record or in one run's summary. */
export function wayRecord(record, confidence) {
  const ways = Object.keys(WAYS).filter((name) => record[name]);
  if (!ways.length) return null;
  const tail = (1 - confidence) / 2;
  const row = (name) => {
    const { runs = 1, over, under, error, timing } = record[name];
    const figures = [
      runs,
      over > TOO_EARLY * tail ? h("b.error", percent(over)) : percent(over),
      ...[under, error, timing].map((share) => reading(percent(share))),
    ];
    return h(
      "tr",
      h("td", WAYS[name]),
      figures.map((figure) => h("td.number", figure)),
    );
  };
  const headings = ["Runs", "Took more", "Took less", "Energy off by", "Time off by"].map((text) =>
    h("th.number", { scope: "col" }, text),
  );
  return h(
    "div.scrolls.ways",
    h(
      "table.listing",
      { "aria-label": "What ways took, against their bounds" },
      h("thead", h("tr", h("td"), headings)),
      h("tbody", ways.map(row)),
    ),
    h(
      "p.note",
      `How often it took more energy than the upper bound, or less than the lower. The aim is ${level(tail)}.`,
    ),
  );
}

/** `runs` are those that the record was made from, or more. */
export function trackRecord(record, confidence, runs) {
  if (!record.runs) return h("p.nothing", "No run has been scored yet.");
  const { tone, title, reason } = trust(record, confidence);
  const leftOut = runs.filter(({ excluded, summary }) => excluded && summary?.scores).length;
  return [
    banner(tone, title, reason),
    facts(...scoreFacts(record, confidence)),
    h(
      "p.note",
      `From ${count(record.runs, "run")}, of which ${record.runs_to_cutoff} reached the cut-off. `,
      leftOut > 0 && `That includes ${leftOut} left out of the learning: leaving a run out does not undo its misses. `,
      `${SCORED_PART} A run that stops sooner can only show that it outlasted the bounds.`,
    ),
    wayRecord(record, confidence),
  ];
}

function verdict({ summary }) {
  const scores = summary?.scores;
  if (!summary) return h("span.muted", "Being scored");
  if (!scores) return h("span.muted", "Not scored");
  const { early, late, opening, closing, held } = scores;
  const some = (share) => percent(Math.max(share, 0.01));
  if (early > 0) return h("span.badge.alert.seen", `Early for ${some(early)}`);
  if (opening > 0 || closing > 0) return h("span.badge.alert.seen", `Early at the ${closing > 0 ? "end" : "start"}`);
  if (late > 0) return h("span.badge", `Outlasted for ${some(late)}`);
  if (!summary.reached_cutoff) return h("span.muted", "End not seen");
  // Runs that an earlier release scored have no figure for the whole.
  if (held == null) return h("span.badge", "Held in its middle 80%");
  return held < 1 ? h("span.badge", "Outlasted at the start or end") : h("span.badge.live", "Held throughout");
}

function capacity({ summary }) {
  if (!summary?.health) return reading(UNKNOWN);
  const { capacity_ah, capacity_std, capacity: ratio } = summary.health;
  return [quantity(capacity_ah, "Ah"), h("span.note", ` ± ${percent(capacity_std / ratio)}`)];
}

/** Columns that a battery's and a group's table of runs share. */
export const RUN_COLUMNS = [
  ["wide-only", "Ended", (run) => h("span", { title: endingOf(run) }, moment(run.ended_at))],
  ["number", "Lasted", ({ summary }) => reading(lasted(summary))],
  ["number.wide-only", "Drew", ({ summary }) => reading(quantity(summary?.charge_ah, "Ah"))],
  ["number.wide-only", "Capacity", capacity],
  ["wide-only", "To cut-off", ({ summary }) => summary && (summary.reached_cutoff ? "Yes" : "No")],
  ["text", "Bounds", verdict],
  ["number.wide-only", "Accuracy", ({ summary }) => reading(percent(summary?.scores?.accuracy))],
];

export function lesson({ learning, refusal }) {
  if (learning === "refused") return h("span.caution", `Taught nothing. ${refusal}`);
  return { pending: "Waiting", learned: "Learned", excluded: h("span.muted", "Left out") }[learning];
}
