// The audit trail and the operators' notes.

import { detail, headline } from "../parts/events.js";
import {
  badge,
  button,
  can,
  card,
  command,
  download,
  field,
  form,
  format,
  h,
  table,
} from "../toolkit.js";

const PAGE_LENGTH = 100;
const REFRESH_MS = 3000;
const AROUND_S = 900;

export default {
  title: "Log",
  order: 50,
  icon: "M6 3h13v18H6zM4 7h4M4 12h4M4 17h4M11 8h5M11 12h5",
  render(page) {
    const kinds = page.rig.event_kinds.map((kind) => [kind, format.words(kind)]);
    const filters = {
      text: field("text", "Search", {
        type: "search",
        maxlength: 200,
        placeholder: "Tag, name or word",
        value: page.params.get("text"),
      }),
      kind: field("kind", "Kind", { options: [["", "All"], ...kinds] }),
      start: field("start", "From", { type: "date" }),
      end: field("end", "To", { type: "date" }),
    };
    const query = () => {
      const [text, kind, start, end] = Object.values(filters).map(({ control }) => control.value);
      const moment = (day, time) => (/^[12]\d{3}-/.test(day) ? new Date(`${day}T${time}`) : null);
      return {
        text: text.trim(),
        kind,
        start: moment(start, "00:00"),
        end: moment(end, "23:59:59.999"),
      };
    };

    const list = eventTable();
    // The cursor of each page from the newest to the one shown, and the one after that.
    let cursors = [null];
    let next = null;
    const turn = (to) => () => {
      cursors = to();
      return refresh();
    };
    const newer = button(
      "Newer",
      turn(() => cursors.slice(0, -1)),
      { hidden: true },
    );
    const older = button(
      "Older",
      turn(() => [...cursors, next]),
      { hidden: true },
    );
    const refresh = page.every(REFRESH_MS, async () => {
      const found = await page.get("/api/history/events", {
        ...query(),
        limit: PAGE_LENGTH,
        cursor: cursors.at(-1),
      });
      list.update(found.events);
      next = found.cursor;
      newer.hidden = cursors.length === 1;
      older.hidden = next === null;
    });

    const restart = turn(() => [null]);
    const save = button("Export CSV", () => download("/api/history/events/export", query()));
    return [
      can("operator") && card("Add a note", noteForm(restart)),
      card(
        ["Log", save],
        h("div.filters", { role: "search", oninput: restart }, Object.values(filters)),
        list,
        h("div.row.end", newer, older),
      ),
    ];
  },
};

function noteForm(added) {
  const note = field("text", "Note", {
    type: "textarea",
    rows: 2,
    maxlength: 2000,
    placeholder: "What you saw or did, for the next shift",
  });
  return form({
    class: "inline",
    verb: "Add note",
    fields: note,
    async submit({ text }) {
      await command("POST", "/api/notes", { text });
      note.control.value = "";
      added();
    },
  });
}

function eventTable() {
  const when = ({ time }) => {
    const end = new Date(Date.parse(time) + AROUND_S * 1000).toISOString();
    const link = {
      href: `#/trends?span_s=${2 * AROUND_S}&end=${end}`,
      title: "Trends around this time",
    };
    return [h("a.moment", link, format.dateTime(time)), h("span.unit", format.zone(time))];
  };
  const flag = (event) => {
    if (!event.accepted) return badge("Refused", "strong");
    if (event.kind === "trip") return badge("Trip", "critical");
    return (
      event.kind === "alarm" &&
      event.action === "raised" &&
      badge(format.words(event.new), event.new)
    );
  };
  return table({
    stacked: true,
    empty: "Nothing matches.",
    key: (event) => event.id,
    columns: [
      { title: "Time", class: "tight", cell: when },
      { title: "Who", class: "tight", cell: (event) => event.actor },
      {
        title: "What",
        class: "what",
        cell: (event) => h("span.row", h("b", headline(event)), flag(event)),
      },
      { title: "Details", class: "prose", cell: detail },
    ],
  });
}
