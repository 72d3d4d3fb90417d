// Opens, edits, checks and queues a plan.

import { action, command, field, fill, form, h, notify } from "../../toolkit.js";
import { Problem } from "../../toolkit/service/http.js";

const MAX_BYTES = 100_000;
const STARTER = `format = 1
name = "Steady state and a sample"

steps = [
  { do = "wait_steady", timeout = "2 h" },
  { do = "sample" },
]
`;

export function planForm(onQueued) {
  const file = field("file", "Open a plan file", { type: "file", accept: ".toml", optional: true });
  const text = field("plan", "Plan", {
    type: "textarea",
    value: STARTER,
    rows: 12,
    spellcheck: "false",
  });
  const outline = h("div.outline", { role: "status" });
  text.classList.add("code");
  text.control.addEventListener("input", () => fill(outline));
  const body = () => ({ plan: text.control.value, source: file.control.files[0]?.name });

  file.control.addEventListener("change", async () => {
    fill(outline);
    try {
      if (file.control.files[0]) text.control.value = await read(file.control.files[0]);
    } catch (error) {
      notify(error.message, "problem");
    }
  });

  async function check() {
    try {
      const { name, steps } = await command("POST", "/api/experiments/check", body());
      fill(
        outline,
        h("p", h("b", name), " is fit to run."),
        h(
          "ul",
          steps.map((s) => h("li", s)),
        ),
      );
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      fill(outline, h("p.problem", error.message));
    }
  }

  async function submit() {
    fill(outline);
    const answer = await command("POST", "/api/experiments", body());
    notify(`Queued as run ${answer.new}. It goes on if you close this page.`);
    await onQueued();
  }

  const element = form({
    fields: [file, text],
    verb: "Queue",
    extra: action("Check", check),
    submit,
  });
  return element && [element, outline];
}

async function read(file) {
  if (file.size > MAX_BYTES) throw new Problem(`${file.name} is larger than ${MAX_BYTES} bytes.`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  try {
    return new TextDecoder(encoding ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw new Problem(`${file.name} is not UTF-8 text. Save it as UTF-8.`);
  }
}
