// What the colours and marks mean. Its samples are drawn by the map's own code and styles.

import { byId, h, render } from "./dom.js";
import { bits, number, percent } from "./format.js";
import { cutMark, entryMark, marks, utilisation } from "./map.js";
import { fillScale, topLoad } from "./scales.js";
import { state } from "./state.js";

const STROKE = "M-13 0H13";

const sample = (text, width, ...shapes) =>
  h(
    "span.sample",
    { key: text },
    h("svg", { viewBox: `${-width / 2} -11 ${width} 22`, width, height: 22 }, shapes),
    text,
  );

const flow = (use) => sample(use, 30, h("g.flow", { class: use }, h("path.lane", { d: STROKE })));

const router = (text, part, ...more) =>
  sample(
    text,
    22,
    h("g.router", { class: part }, marks(new Set([part]), 5), h("circle.table", { r: 5 }), more),
  );

const ramp = (title, low, bar, high) =>
  h("span.ramp", { key: title }, h("b", {}, title), low, bar, high);

function fill() {
  const { stops, most } = fillScale();
  const bar = h("i", { "--stops": stops.join() });
  return most ? ramp("Entries", "0", bar, number(most)) : ramp("Table", "empty", bar, "full");
}

function load() {
  const top = topLoad();
  const measured = state.view.loads.flat().some((rate) => rate !== null);
  if (!top) return h("span.ramp", {}, h("b", {}, "Load"), measured ? "no traffic" : "measuring…");
  return ramp("Load", "0", h("i.load", { class: state.group && "muted" }), bits(top));
}

function utilisations() {
  const { status, loads } = state.view;
  if (!topLoad() || !status.links.some((link) => link.bandwidth)) return null;
  const shares = status.links.flatMap((link, i) => loads[i].map((load) => utilisation(link, load)));
  const over = shares.filter((share) => share > 1).length;
  const stroke = h("g.link", {}, h("path.load.over", { d: STROKE, "--load": 0.4, "--size": 1 }));
  const worst = percent(Math.max(...shares));
  return [
    !state.group && ramp("Utilisation", "0", h("i.utilisation"), "100%"),
    over > 0 && sample(`${number(over)} over bandwidth, up to ${worst}`, 30, stroke),
  ];
}

export function drawLegend() {
  const { group, draft, before } = state;
  const { routers, links } = state.view.status;
  const scale = fillScale();
  const broken = (...more) => h("g.link", {}, h("path.broken", { d: STROKE }), more);
  const cross = h("path.dead", { d: "M-2.5 -2.5L2.5 2.5M-2.5 2.5L2.5 -2.5" });
  render(
    byId("legend"),
    h(
      "div",
      {},
      fill(),
      load(),
      utilisations(),
      routers.some((r) => scale.share(r) === null) && router("unbounded", "unbounded"),
      routers.some((r) => !r.up) && router("router down", "down", cross),
      links.some((k) => k.cut) && sample("cut", 30, broken(cutMark({ x: 0, y: 0 }))),
      links.some((k) => !k.up && !k.cut) && sample("link down", 30, broken()),
      before && sample("old path", 30, h("path.dropped", { d: "M-8 0H8" })),
    ),
    h(
      "div",
      {},
      (group || draft) && [router("source", "sources"), router("member", "members")],
      group && [
        router("discards", "leaks"),
        router("entry", "holds", entryMark(5)),
        ["tree", "tunnel", "leak"].map(flow),
        group.unserved.length > 0 &&
        router("unserved", "unserved", marks(new Set(["members"]), 5)[1]),
      ],
      !group && !draft &&
        h("span", {}, "Pick a group to see its tree, or click a router or a link."),
    ),
  );
}
