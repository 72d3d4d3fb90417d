// The sign-in screen.

import { h } from "../toolkit/dom.js";
import { field, form } from "../toolkit/forms.js";
import { Problem, request } from "../toolkit/service/http.js";
import { isSendable, keepToken, tokenIn, whySignedOut } from "../toolkit/service/session.js";

const WAIT_MS = 30_000;

/** Resolves once there is a token. */
export function signIn() {
  return new Promise((resolve) => {
    const byPassword = form({
      role: null,
      verb: "Sign in",
      fields: [
        field("name", "Name", { autocomplete: "username", autocapitalize: "none" }),
        field("password", "Password", { type: "password", autocomplete: "current-password" }),
      ],
      async submit(credentials) {
        const answer = await request(
          "POST",
          "/api/login",
          credentials,
          AbortSignal.timeout(WAIT_MS),
        );
        resolve(keepToken((await answer.json()).token));
      },
    });
    const byToken = form({
      role: null,
      verb: "Use it",
      fields: field("link", "Link or token"),
      submit({ link }) {
        const token = tokenIn(link) ?? link.trim();
        if (!isSendable(token)) throw new Problem("That is neither a sign-in link nor a token.");
        resolve(keepToken(token));
      },
    });
    document.title = "Sign in · kaibel";
    document.body.replaceChildren(
      h(
        "main.sign-in.card",
        h("h1.row", h("img", { src: "icon.svg", alt: "", width: 36, height: 36 }), "kaibel"),
        whySignedOut() && h("p.problem", { role: "alert" }, `Signed out. ${whySignedOut()}`),
        byPassword,
        h(
          "details",
          h("summary", "No account?"),
          h(
            "p.muted",
            ["Open or paste the link that ", h("code", "kaibel demo"), " printed. "],
            ["On a real rig, ", h("code", "kaibel user add"), " makes an account."],
          ),
          byToken,
        ),
      ),
    );
    byPassword.elements.name.focus();
  });
}
