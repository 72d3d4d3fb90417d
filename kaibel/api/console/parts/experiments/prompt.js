// The bar under the alarm banner, on every page, while a plan waits for a person.

import { action, ask, command, field, fill, format, h } from "../../toolkit.js";
import { subscribe } from "../../toolkit/service/live.js";
import { runPath } from "./runs.js";

export function promptBar() {
  const message = h("div.message", { role: "alert" });
  const tools = h("div.row");
  const label = { "aria-label": "The plan's prompt", hidden: true };
  const element = h("section.prompt", label, message, tools);
  subscribe(({ run, fresh }) => {
    const prompt = fresh ? run?.prompt : null;
    element.hidden = !prompt;
    fill(message, prompt && h("span", `${run.name}: `, h("b", prompt.text)));
    fill(
      tools,
      prompt && run.due && h("span", `Answer by ${format.time(run.due)}`),
      prompt && answerButton(run, prompt),
    );
  });
  return element;
}

function answerButton(run, prompt) {
  const send = (body) => command("POST", runPath(run, `prompts/${prompt.number}`), body);
  // Without the number, `fill` would keep the button of the prompt before.
  const attributes = { class: "primary", "data-prompt": `${run.id}.${prompt.number}` };
  if (!prompt.name) return action("Done", () => send({}), attributes);
  const kind = prompt.choices
    ? { options: [["", "Choose…"], ...prompt.choices] }
    : { type: "number", unit: prompt.unit };
  const enter = () =>
    ask({
      title: run.name,
      text: prompt.text,
      verb: "Record",
      fields: [field("value", prompt.name, kind)],
      submit: send,
    });
  return action("Enter…", enter, attributes);
}
