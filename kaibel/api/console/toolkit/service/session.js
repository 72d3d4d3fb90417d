// Who is signed in. The token lasts as long as the tab, and open tabs share it with a new one.

const ROLES = ["viewer", "operator", "engineer"];
const TOKEN = "kaibel.token";
const REASON = "kaibel.signed-out";
const OTHER_TABS_WAIT_MS = 150;

export const session = { token: null, user: null, rig: null };

const tabs = new BroadcastChannel("kaibel.session");
tabs.addEventListener("message", ({ data }) => {
  if (data.wanted && session.user) tabs.postMessage({ token: session.token });
  if (data.ended && data.ended === session.token) endSession("");
});
// A link opened in a tab that already shows the console changes only the part after the #.
addEventListener("hashchange", () => tokenIn(location.hash) && location.reload());

export function can(role) {
  return ROLES.includes(role) && ROLES.indexOf(session.user.role) >= ROLES.indexOf(role);
}

export function tokenIn(link) {
  return link.match(/#token=(\S+)/)?.[1];
}

export async function findToken() {
  const linked = tokenIn(location.hash);
  if (linked) history.replaceState(null, "", location.href.replace(/#token=.*/, ""));
  const signedOut = sessionStorage.getItem(REASON) !== null;
  const token = linked ?? sessionStorage.getItem(TOKEN) ?? (signedOut ? null : await askTabs());
  if (token && isSendable(token)) keepToken(token);
  return session.token;
}

export function isSendable(token) {
  return /^[ -~]+$/.test(token);
}

export function keepToken(token) {
  session.token = token;
  sessionStorage.setItem(TOKEN, token);
  sessionStorage.removeItem(REASON);
}

/** Reloads once `logout` has settled, so that nothing of the plant stays on the screen. */
export async function endSession(reason, logout) {
  if (!session.token) return;
  tabs.postMessage({ ended: session.token });
  session.token = null;
  sessionStorage.removeItem(TOKEN);
  sessionStorage.setItem(REASON, reason);
  await logout?.catch(() => {}); // offline, this browser still forgets the token
  location.reload();
}

export function whySignedOut() {
  return sessionStorage.getItem(REASON);
}

function askTabs() {
  return new Promise((resolve) => {
    let isLate = false;
    tabs.addEventListener("message", ({ data }) => {
      if (!data.token) return;
      resolve(data.token);
      // On a busy computer the answer may come when the sign-in form is already shown.
      if (isLate && !session.token && whySignedOut() === null) {
        keepToken(data.token);
        location.reload();
      }
    });
    tabs.postMessage({ wanted: true });
    setTimeout(() => {
      isLate = true;
      resolve(null);
    }, OTHER_TABS_WAIT_MS);
  });
}
