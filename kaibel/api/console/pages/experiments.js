// Plans: the queue, past runs with their reports, and tunings from step tests.

import { planForm } from "../parts/experiments/plan-form.js";
import {
  activeRunLink,
  resume,
  runActions,
  runPath,
  sequenceActions,
  statusBadge,
} from "../parts/experiments/runs.js";
import {
  action,
  ask,
  button,
  card,
  command,
  confirm,
  download,
  field,
  fill,
  format,
  h,
  notify,
  table,
} from "../toolkit.js";

const LOOK_EVERY_MS = 2000;
const hasEnded = ({ status }) => !["queued", "running", "paused"].includes(status);

export default {
  title: "Experiments",
  order: 55,
  icon: "M9 3h6M10 3v6l-5.5 10a1.3 1.3 0 0 0 1.2 2h12.6a1.3 1.3 0 0 0 1.2-2L14 9V3M7.5 15h9",

  plantActions(page) {
    const place = h("div.row.sequences");
    page.onState((state) => fill(place, sequenceActions(state), activeRunLink(state)));
    return place;
  },

  render(page) {
    let runs = [];
    const sequences = h("div.row");
    const held = h("div.row");
    const tuning = h("section.card", { hidden: true });
    const present = runTable("Nothing is running or queued.", progress, runActions);
    const past = runTable("No run has ended yet.", (run) => run.reason, results);

    const refresh = page.every(LOOK_EVERY_MS, async () => {
      const answer = await page.get("/api/experiments");
      runs = answer.runs;
      present.update(runs.filter((run) => !hasEnded(run)).toReversed());
      past.update(runs.filter(hasEnded));
      fill(
        held,
        answer.held && [h("p", `The queue is held: ${answer.held}.`), action("Resume", resume)],
      );
    });
    let seen;
    page.onState((state) => {
      fill(sequences, sequenceActions(state));
      const now = `${state.run?.id} ${state.run?.status}`;
      if (now !== seen) refresh();
      seen = now;
    });

    function results(run) {
      if (!run.started) return null;
      const hasTests = run.marks.some(({ kind }) => kind === "step_test");
      return [
        hasTests && button("Tunings", () => showTunings(page, tuning, run)),
        button("Report", () => download(runPath(run, "report"))),
        button("More…", () => more(run, runs)),
      ];
    }

    const queue = planForm(refresh);
    return [
      card(["Now", sequences], held, present),
      queue && card("Queue a plan", queue),
      tuning,
      card("Past runs", past),
    ];
  },
};

function progress(run) {
  if (run.status === "queued") return `${run.steps} steps`;
  const step = `Step ${Math.min(run.steps_done + 1, run.steps)} of ${run.steps}`;
  const until = run.due && !run.prompt ? `, until ${format.time(run.due)}` : "";
  return [
    run.reason && h("p", h("b", format.sentence(run.reason))),
    `${step}: ${run.doing}${until}`,
    h("progress", { value: run.steps_done, max: run.steps, "aria-label": "Steps done" }),
  ];
}

function runTable(empty, details, buttons) {
  return table({
    empty,
    stacked: true,
    key: (run) => run.id,
    columns: [
      {
        title: "Run",
        class: "prose",
        cell: (run) => [h("b", `${run.id}. ${run.name}`), h("p.muted", run.owner)],
      },
      { title: "Status", class: "tight", cell: statusBadge },
      { title: "Since", class: "tight", cell: (run) => format.dateTime(run.started ?? run.queued) },
      { title: "Details", class: "prose", cell: details },
      {
        title: h("span.unseen", "Actions"),
        class: "tight",
        cell: (run) => h("div.row.end", buttons(run)),
      },
    ],
  });
}

function more(run, runs) {
  const others = runs.filter((other) => other.started && other.id !== run.id);
  const downloads = new Map([
    ["Results table (XLSX)", ["results", { format: "xlsx" }]],
    ["Results table (CSV)", ["results", { format: "csv" }]],
    ["Recorded data (CSV)", ["data", { format: "csv" }]],
    ["Recorded data (Parquet)", ["data", { format: "parquet" }]],
    ["Complete record (ZIP)", ["record", {}]],
    ...others.map(({ id, name }) => [`Overlay with run ${id}. ${name}`, ["report", { beside: id }]]),
  ]);
  return ask({
    title: `Run ${run.id}: ${run.name}`,
    verb: "Download",
    role: null,
    fields: [field("what", "Download", { options: [...downloads.keys()] })],
    submit({ what }) {
      const [path, query] = downloads.get(what);
      return download(runPath(run, path), query);
    },
  });
}

async function showTunings(page, place, run) {
  const settings = ({ gain, integral_time_s: seconds }) => `gain ${gain}, Ti ${seconds} s`;

  async function apply({ loop, sensor, tuning }) {
    const now = page.state().loops[loop];
    if (now?.sensor !== sensor)
      return notify(`The ${loop} loop does not use ${sensor} now.`, "problem");
    const text = `From ${settings(now)} to ${settings(tuning)}.`;
    if (await confirm({ title: `Retune the ${loop} loop?`, text, verb: "Apply" })) {
      await command("PUT", `/api/loops/${encodeURIComponent(loop)}/tuning`, tuning);
      notify(`The ${loop} loop is retuned.`);
    }
  }

  const fit = (row) =>
    row.model_text && `${row.model_text}; fit error ${Math.round(100 * row.misfit)} %`;
  const proposals = table({
    stacked: true,
    columns: [
      { title: "Loop", cell: (row) => h("b", `${row.loop} on ${row.sensor}`) },
      { title: "Fitted model", class: "prose", cell: fit },
      { title: "Tuning in the run", cell: (row) => settings(row.present) },
      {
        title: "Proposed",
        class: "prose",
        cell: (row) => (row.tuning ? settings(row.tuning) : `None: ${row.objection}`),
      },
      {
        title: h("span.unseen", "Actions"),
        class: "tight",
        cell: (row) => row.tuning && action("Apply…", () => apply(row), { role: "engineer" }),
      },
    ],
  });
  proposals.update(await page.get(runPath(run, "tuning")));
  const note = h("p.muted", "The proposals follow the SIMC rules. The run's report plots each fitted model.");
  place.replaceChildren(h("h2", `Tunings from run ${run.id}`), note, proposals);
  place.hidden = false;
  place.scrollIntoView({ block: "nearest" });
}
