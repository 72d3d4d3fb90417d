// Light or dark: the system's choice, until the person makes one.

const KEY = "kaibel.theme";
const system = matchMedia("(prefers-color-scheme: dark)");

export const themeChanges = new EventTarget();
export const isDark = () => document.documentElement.dataset.theme === "dark";

export function applyTheme() {
  const theme = localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  themeChanges.dispatchEvent(new Event("change"));
}

export function toggleTheme() {
  if (isDark() === system.matches) localStorage.setItem(KEY, isDark() ? "light" : "dark");
  else localStorage.removeItem(KEY);
  applyTheme();
}

/** A colour of styles/theme.css, such as `ink` or `pen-1`. */
export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

system.addEventListener("change", applyTheme);
