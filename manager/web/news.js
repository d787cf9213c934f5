// What has just happened. A problem stays until it is dismissed; the rest goes by itself.

import { byId, h, render } from "./dom.js";
import { state, update } from "./state.js";

const MOST = 3;
const LIFETIME_MS = 10_000;
let lastId = 0;

/** `kind` is "info", "good", "bad" or "problem". News replaces older news of the same `topic`. */
export function tell(text, kind = "info", topic = text) {
  const id = ++lastId;
  const others = state.news.filter((item) => item.topic !== topic);
  const passing = others.findIndex((item) => item.kind !== "problem");
  if (others.length >= MOST) others.splice(Math.max(passing, 0), 1);
  update({ news: [...others, { id, text, kind, topic }] });
  if (kind !== "problem") setTimeout(() => dismiss(id), LIFETIME_MS);
}

const dismiss = (id) => update({ news: state.news.filter((item) => item.id !== id) });

export function drawNews() {
  const item = ({ id, text, kind }) =>
    h(
      "div.item",
      { key: id, class: kind, role: kind === "problem" && "alert" },
      h("span", {}, text),
      h("button.quiet", { "aria-label": "Dismiss", onclick: () => dismiss(id) }, "×"),
    );
  render(byId("news"), state.news.map(item));
  const status = state.view?.status;
  const trouble = state.lost || (status?.failed && `The manager failed: ${status.error}`);
  render(byId("banner"), trouble && h("p", {}, trouble));
}
