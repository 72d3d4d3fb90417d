// Every faceplate side by side.

import { allOutputs } from "../parts/loops/commands.js";
import { faceplate } from "../parts/loops/faceplate.js";
import { action, can, command, confirm, fill, h } from "../toolkit.js";

export default {
  title: "Loops",
  order: 20,
  icon: "M6 4v16M12 4v16M18 4v16M3.5 15h5M9.5 8h5M15.5 13h5",
  render(page) {
    const { loops } = page.state();
    const outputs = Object.keys(allOutputs());
    const ordered = [
      ...outputs.filter((tag) => tag in loops),
      ...outputs.filter((tag) => !(tag in loops)),
    ];
    return [
      loopSets(page),
      h(
        "div.faceplates",
        ordered.map((tag) => faceplate(page, tag)),
      ),
    ];
  },
};

function loopSets(page) {
  const sets = page.rig.loop_sets;
  if (Object.keys(sets).length < 2) return null;
  const pairs = (name) =>
    Object.entries(sets[name])
      .map(([output, { sensor }]) => `${output} controls ${sensor}`)
      .join(", ");

  async function select(name) {
    if (name === page.state().loop_set) return;
    const text = `In this set, ${pairs(name)}. Outputs stay where they are, and each loop keeps its mode.`;
    if (await confirm({ title: `Change to the loops of ${name}?`, text, verb: "Change" })) {
      await command("PUT", "/api/loop-set", { name });
    }
  }

  const choices = h("div.segments", { role: "group", "aria-label": "Set of loops" });
  const summary = h("span.muted");
  page.onState(({ loop_set: current }) => {
    const choice = (name) =>
      action(name, () => select(name), { role: "engineer", "aria-pressed": name === current });
    fill(choices, Object.keys(sets).map(choice));
    fill(summary, current && `${current}: ${pairs(current)}`);
  });
  return h("div.row", h("b", "Set of loops"), can("engineer") && choices, summary);
}
