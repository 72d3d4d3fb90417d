// The list of a trend's tags, which is also its legend, and the ways of adding to it.

import { card, fill, h } from "../../toolkit/dom.js";
import { field } from "../../toolkit/forms.js";
import { reading } from "../../toolkit/indicators.js";
import { notify } from "../../toolkit/notices.js";
import { table } from "../../toolkit/table.js";
import { penOf } from "./figure.js";
import { groupsOf, MOST_TAGS } from "./view.js";

/** `current()` gives the tags, and `choose(tags)` is told of a change. */
export function tagChooser(page, current, choose) {
  const { rig } = page;
  const remove = (tag) => {
    choose(current().filter((other) => other !== tag));
    show();
  };
  const pens = table({
    key: (tag) => tag,
    empty: "Choose a tag below.",
    columns: [
      {
        title: "Tag",
        cell: (tag) =>
          h(
            "span.pen",
            { title: rig.tags[tag].description },
            sample(penOf(rig, current(), tag)),
            tag,
          ),
      },
      { title: "Now", class: "numeric", cell: (tag) => reading(page.state().tags[tag]) },
      {
        title: h("span.unseen", "Remove"),
        class: "tight",
        cell: (tag) =>
          h("button.quiet", { "aria-label": `Remove ${tag}`, onclick: () => remove(tag) }, "×"),
      },
    ],
  });

  const groups = groupsOf(rig, page.state());
  const group = field("group", "Show a group", {
    options: [["", "Choose…"], ...Object.keys(groups)],
    onchange: ({ target }) => target.value && show(choose(groups[target.value])),
  });

  const found = h("div.found");
  const search = field("search", "Add a tag", {
    type: "search",
    placeholder: "Name or description",
    oninput: () => show(),
    onkeydown: ({ key }) => key === "Enter" && found.querySelector("button")?.click(),
  });

  function add(tag) {
    if (current().length >= MOST_TAGS)
      return notify(`A trend holds ${MOST_TAGS} tags at most.`, "problem");
    choose([...current(), tag]);
    search.control.select();
    return show();
  }

  function show() {
    const sought = search.control.value.trim().toLowerCase();
    const matches = Object.entries(rig.tags)
      .filter(([tag, { description }]) => `${tag} ${description}`.toLowerCase().includes(sought))
      .filter(([tag]) => !current().includes(tag))
      .sort(([a], [b]) => (b.toLowerCase() === sought) - (a.toLowerCase() === sought));
    const choice = ([tag, { description }]) =>
      h("button", { onclick: () => add(tag) }, h("b", tag), h("span.muted", description));
    fill(found, matches.length ? matches.map(choice) : h("p.empty", "No other tag matches."));
    pens.update(current());
    if (String(groups[group.control.value]) !== String(current())) group.control.value = "";
  }

  page.onState(() => pens.update(current()));
  show();
  return card("Tags", group, pens, search, found);
}

function sample({ color, dash }) {
  const style = dash === "solid" ? "solid" : "dashed";
  return h("i", { style: { borderTop: `3px ${style} var(${color})` } });
}
