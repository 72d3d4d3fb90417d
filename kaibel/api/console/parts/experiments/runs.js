// The actions on a run, wherever it is shown.

import { action, ask, badge, command, confirm, field, format, h } from "../../toolkit.js";

const TONES = { paused: "doubt", failed: "doubt", interrupted: "doubt", running: "strong" };

export const runPath = (run, rest) => `/api/experiments/runs/${run.id}/${rest}`;

export const statusBadge = ({ status }) => badge(format.words(status), TONES[status]);

export const resume = () => command("POST", "/api/experiments/resume");

export function runActions(run) {
  if (run.status === "queued") {
    return action("Withdraw", () => command("POST", runPath(run, "abort"), {}));
  }
  return [
    run.status === "running" && action("Pause", () => command("POST", "/api/experiments/pause")),
    run.status === "paused" && action("Resume", resume, { class: "primary" }),
    ["running", "paused"].includes(run.status) && action("Abort…", () => abort(run)),
  ];
}

function abort(run) {
  const options = [
    ["stop", "Stop the column"],
    ["keep", "Leave the column as it is"],
  ];
  return ask({
    title: `Abort “${run.name}”?`,
    text: "Its clean-up steps run first.",
    verb: "Abort",
    fields: [field("then", "Afterwards", { options })],
    submit: ({ then }) => command("POST", runPath(run, "abort"), { keep_running: then === "keep" }),
  });
}

export function activeRunLink({ run }) {
  const label = run && `${run.name}: ${run.status === "paused" ? "paused" : run.doing}`;
  return run && h("a.active-run", { href: "#/experiments", title: label }, label);
}

/** The sequences that suit the plant's state. */
export function sequenceActions({ run, plant_state: plantState }) {
  const isWarm = ["heating", "total_reflux", "producing"].includes(plantState);
  const canStart = !["producing", "tripped"].includes(plantState) && run?.status !== "running";
  return [canStart && action("Start up…", startUp), isWarm && action("Shut down…", shutDown)];
}

async function startUp() {
  const text =
    "The heater comes on. The column settles at total reflux; then the feed starts and the loops " +
    "close. This takes hours from cold, and minutes after a short stop. Is the feed tank full, " +
    "and are the product vessels empty?";
  if (await confirm({ title: "Start the column up?", text, verb: "Start up" })) {
    await command("POST", "/api/start-up");
  }
}

async function shutDown() {
  const text =
    "The feed and the draws stop, and the heater is turned down over three minutes. " +
    "A plan that is running pauses.";
  if (await confirm({ title: "Shut the column down?", text, verb: "Shut down" })) {
    await command("POST", "/api/shut-down");
  }
}
