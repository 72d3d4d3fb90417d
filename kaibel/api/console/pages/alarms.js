// The alarms, and the interlocks with their reset.

import {
  acknowledge,
  alarmPath,
  isListed,
  needsAcknowledging,
  priorityMark,
  tagOf,
} from "../parts/alarms.js";
import {
  action,
  ask,
  badge,
  card,
  command,
  displayOf,
  field,
  fill,
  format,
  h,
  notify,
  reading,
  table,
} from "../toolkit.js";

const SHELF_TIMES_S = [900, 3600, 4 * 3600, 8 * 3600, 12 * 3600];
const STATUS = {
  unacknowledged: ["New", "strong"],
  acknowledged: ["Acknowledged", "normal"],
  returned: ["Cleared", "normal"],
  suppressed: ["Not relevant in this plant state", "normal"],
};

/** The cross-check on which each of these trips depends. */
const CHECKS = {
  "inventory.out_of_balance": "inventory_check",
  "no_response.heater": "heater_check",
};

export default {
  title: "Alarms",
  order: 40,
  icon: "M6 17v-6a6 6 0 0 1 12 0v6zM4 17h16M10 20.5h4",
  render(page) {
    const none = h("span");
    const listed = alarmTable(none);
    const hidden = alarmTable("None.");
    const interlocks = interlockTable(page);
    const all = h("span");
    const trip = h("section.card.trip", { "aria-label": "Trip", "data-tone": "critical" });
    const inactive = card("Shelved and suppressed", hidden);

    async function acknowledgeAll() {
      await Promise.all(page.state().alarms.filter(needsAcknowledging).map(acknowledge));
    }

    page.onState((state) => {
      const isTripped = state.plant_state === "tripped";
      fill(none, state.fresh ? "No alarms." : "There were no alarms at the last update, but it is out of date.");
      trip.hidden = !isTripped;
      fill(trip, isTripped && tripSummary(state));
      listed.update(state.alarms.filter(isListed));
      hidden.update(state.alarms.filter((alarm) => !isListed(alarm)));
      inactive.hidden = state.alarms.every(isListed);
      fill(
        all,
        state.alarms.filter(needsAcknowledging).length > 1 &&
          action("Acknowledge all", acknowledgeAll),
      );
      interlocks.update(state.interlocks.toSorted((a, b) => urgency(b) - urgency(a)));
    });
    const lost = Object.values(page.rig.lost_protections).map((text) => h("p", `${text}.`));
    return [
      trip,
      card(["Alarms", all], listed),
      inactive,
      card("Interlocks", interlocks),
      lost.length > 0 && card("Protection that this rig lacks", lost),
    ];
  },
};

const urgency = ({ first, trip, standing }) => 4 * first + 2 * Boolean(trip) + standing;

function alarmTable(empty) {
  const status = (alarm) =>
    alarm.status === "shelved"
      ? badge(`Shelved, ${format.duration(alarm.shelved_for_s)} left`)
      : badge(...STATUS[alarm.status]);
  const buttons = (alarm) => [
    alarm.status === "shelved"
      ? action("Unshelve", () => command("POST", alarmPath(alarm, "unshelve")))
      : alarm.shelvable && action("Shelve…", () => shelve(alarm)),
    needsAcknowledging(alarm) && action("Acknowledge", () => acknowledge(alarm)),
  ];
  const trend = (tag) =>
    tag && h("a", { href: `#/trends?tag=${encodeURIComponent(tag)}` }, "Trend");
  return table({
    empty,
    stacked: true,
    key: (alarm) => alarm.name,
    columns: [
      {
        title: "Priority",
        class: "tight",
        cell: (alarm) => h("span.row", priorityMark(alarm), format.words(alarm.priority)),
      },
      { title: "Since", class: "tight", cell: (alarm) => format.dateTime(alarm.since) },
      {
        title: "Alarm",
        class: "prose",
        cell: (alarm) => [h("b", alarm.message), "  ", trend(tagOf(alarm))],
      },
      { title: "Status", class: "tight", cell: status },
      {
        title: h("span.unseen", "Actions"),
        class: "tight",
        cell: (alarm) => h("div.row.end", buttons(alarm)),
      },
    ],
  });
}

function shelve(alarm) {
  const options = SHELF_TIMES_S.map((seconds) => [seconds, format.duration(seconds)]);
  return ask({
    title: "Shelve this alarm",
    text: `“${alarm.message}” stays silent until the time is up.`,
    verb: "Shelve",
    fields: [
      field("seconds", "For", { options, value: 3600 }),
      field("reason", "Reason", { maxlength: 2000, optional: true }),
    ],
    submit: ({ seconds, reason }) =>
      command("POST", alarmPath(alarm, "shelve"), {
        duration_s: Number(seconds),
        reason: reason ?? "",
      }),
  });
}

function tripSummary({ interlocks }) {
  const tripped = interlocks.filter(({ trip }) => trip);
  const first = tripped.find((interlock) => interlock.first);
  const standing = interlocks.filter((interlock) => interlock.standing);
  const allowed = standing[0]?.allows.filter((tag) =>
    standing.every(({ allows }) => allows.includes(tag)),
  );

  async function reset() {
    await command("POST", "/api/interlocks/reset");
    notify("The trip is reset. Outputs stay off until you start them.");
  }

  return [
    h("h2", "Tripped: the heater, the pumps and the funnels were switched off"),
    h(
      "p.cause",
      first && [
        "First cause: ",
        h("b", first.trip.message),
        h("span.muted", ` at ${format.dateTime(first.trip.time)}`),
      ],
    ),
    h(
      "p",
      standing.length
        ? `Before a reset, correct the following: ${standing.map(({ description }) => description).join("; ")}.`
        : `${outlook(tripped)} A reset starts nothing: outputs stay as they are, and loops in manual.`,
      standing.length > 0 &&
        allowed?.length > 0 && [
          " Meanwhile you may run ",
          h("a", { href: "#/loops" }, allowed.join(" and ")),
          ".",
        ],
    ),
    h("div.row", action("Reset trip", reset, { class: !standing.length && "primary" })),
  ];
}

/** A cross-check needs a running column, so it cannot tell whether its cause has been repaired. */
function outlook(tripped) {
  return tripped.some(({ name }) => /^(inventory|no_response)\./.test(name))
    ? "Repair the cause, and compare the level gauge with the sight glass. The supervisor cannot check either while the column is stopped."
    : "The cause has cleared.";
}

function interlockTable(page) {
  const tagIn = (name) => page.rig.interlock_limits[name]?.tag;
  const status = ({ name, trip, standing, first }) => {
    const { fresh, tags } = page.state();
    const isBlind = tagIn(name) && tags[tagIn(name)].quality !== "good";
    if (!trip && CHECKS[name] in page.rig.lost_protections) return badge("Not checked", "strong");
    if (!fresh || (isBlind && !trip)) return badge("Unknown", "doubt");
    if (!trip) return standing ? badge("Trip pending", "doubt") : badge("Healthy");
    const cause = h("p.muted", standing ? "Cause present" : "Cause cleared");
    return [badge(first ? "First cause" : "Tripped", "critical"), cause];
  };
  const input = (interlock) => {
    const tag = tagIn(interlock.name);
    return tag && [h("span.muted.input", `${tag} `), reading(page.state().tags[tag])];
  };
  // The description has the stored unit, and the value beside it may be shown in another.
  const asShown = (name) => {
    const { tag, above, below } = page.rig.interlock_limits[name] ?? {};
    const display = tag && displayOf(tag);
    const differs = display && display.unit !== display.stored;
    return differs && ` (${format.exact(above ?? below, display)} ${display.unit})`;
  };
  const condition = ({ name, description, trip }) => [
    description,
    asShown(name),
    trip && h("p.muted", `Tripped at ${format.dateTime(trip.time)}`),
  ];
  return table({
    key: (interlock) => interlock.name,
    columns: [
      { title: "Status", class: "tight", cell: status },
      { title: "Trips when", cell: condition },
      { title: "Now", class: "numeric", cell: input },
    ],
  });
}
