// The card of the router or link that was clicked.

import { openCard, pick, setCut, setMember, showList } from "./actions.js";
import { camera } from "./camera.js";
import { byId, h, render } from "./dom.js";
import { bits, linkName, percent, seconds } from "./format.js";
import { between, spots } from "./geometry.js";
import { fillText, loadText } from "./map.js";
import { branchesText, busy } from "./parts.js";
import { state } from "./state.js";

const ROLES = { edge: "Edge router", core: "Core router", attached: "Attached edge router" };

let opened = null;
let side = "right";

export function drawCard() {
  const { card } = state;
  const isRouter = card?.router !== undefined;
  if (card && card !== opened) side = sideAwayFrom(card, isRouter);
  opened = card;
  byId("card").className = side;
  render(byId("card"), card && (isRouter ? routerCard(card.router) : linkCard(card.link)));
}

function sideAwayFrom(card, isRouter) {
  const places = spots();
  const ends = isRouter ? [card.router, card.router] : state.drawing.links[card.link];
  const { x } = between(...ends.map((end) => places[end]));
  return camera.left + x > camera.width * 0.6 ? "left" : "right";
}

const frame = (title, subtitle, ...content) =>
  h(
    "section",
    { "aria-labelledby": "card-title" },
    h(
      "div.top",
      {},
      h("h2.grow", { id: "card-title", tabindex: -1 }, title),
      h("button.quiet", { "aria-label": "Close", onclick: () => openCard(null) }, "×"),
    ),
    h("p.hint", { key: "subtitle" }, subtitle),
    content,
  );

const fact = (name, value) => h("li.fact", {}, h("span.grow", {}, name), h("b", {}, value));

function sentText(index, side) {
  const link = state.view.status.links[index];
  return link.cut ? "cut" : !link.up ? "down" : loadText(link, state.view.loads[index][side], "…");
}

function routerCard(index) {
  const status = state.view.status.routers[index];
  const { name, role } = state.drawing.routers[index];
  const { group } = state;
  const joined = group?.members.includes(name);
  const link = (ends, at) =>
    ends.includes(index) &&
    h(
      "li",
      {},
      h(
        "button.fact",
        { onclick: () => openCard({ link: at }) },
        h("span.grow", {}, `to ${state.drawing.routers[ends[0] + ends[1] - index].name}`),
        h("b", {}, sentText(at, ends.indexOf(index))),
      ),
    );
  const entry = ([router, label, deliver, branches]) =>
    router === name &&
    h("p.why", {}, h("b", {}, `Label ${label}: `), branchesText(branches, deliver));
  const toggle = () => setMember(group.group, name, !joined);
  const listGroups = () => Promise.all([pick(null), showList(name)]);
  return frame(
    name,
    `${ROLES[role]} · ${fillText(status)}`,
    group?.rows.map(entry),
    role !== "core" &&
      h(
        "div.buttons",
        { key: "buttons" },
        group &&
          h(
            "button.primary",
            { key: "member", "aria-busy": busy(`member ${name}`), onclick: toggle },
            `${joined ? "Leave" : "Join"} ${group.group}`,
          ),
        h("button", { onclick: listGroups }, "Its groups"),
      ),
    h("ul", {}, state.drawing.links.map(link)),
  );
}

function linkCard(index) {
  const link = state.view.status.links[index];
  const { a, b, cut, up, delay, jitter, loss, bandwidth } = link;
  const condition = [
    ["Down: its routers do not hear each other", "Up"],
    ["Cut", "Cut, and its routers have yet to notice"],
  ];
  return frame(
    linkName(link),
    condition[Number(cut)][Number(up)],
    h(
      "div.buttons",
      { key: "buttons" },
      h(
        "button",
        {
          class: cut ? "primary" : "danger",
          "aria-busy": busy("link"),
          onclick: () => setCut(link, !cut),
        },
        cut ? "Restore link" : "Cut link",
      ),
    ),
    h(
      "ul",
      {},
      up && [fact(`from ${a}`, sentText(index, 0)), fact(`from ${b}`, sentText(index, 1))],
      delay > 0 && fact("delay", seconds(delay)),
      jitter > 0 && fact("jitter", seconds(jitter)),
      loss > 0 && fact("loss", percent(loss)),
      bandwidth > 0 && fact("bandwidth", bits(bandwidth)),
    ),
  );
}
