// The public interface for pages. docs/how-to/console-pages.md describes it.

export { command, download } from "./toolkit/service/commands.js";
export { action, button, controls } from "./toolkit/controls.js";
export { ask, confirm } from "./toolkit/dialogs.js";
export { card, facts, fill, h, svg } from "./toolkit/dom.js";
export * as format from "./toolkit/format.js";
export { field, form } from "./toolkit/forms.js";
export { get, Problem } from "./toolkit/service/http.js";
export { badge, gauge, reading } from "./toolkit/indicators.js";
export { isConnected } from "./toolkit/service/live.js";
export { notify } from "./toolkit/notices.js";
export { plainText, plot, timeAxis } from "./toolkit/plot.js";
export { can } from "./toolkit/service/session.js";
export { table } from "./toolkit/table.js";
export { displayOf, toShown, toStored } from "./toolkit/units.js";
