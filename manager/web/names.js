// Where the routers' names go, in pixels.

import { camera } from "./camera.js";
import { between } from "./geometry.js";
import { state } from "./state.js";

const LONGEST_NAME = 24;
const HALF_HEIGHT = 6.5;
/** A name with no line to its router is this much nearer to it than to any other. */
const NEARER_BY = 5;
const LINE_LENGTHS = [12, 22, 34, 50, 70, 95, 125, 160, 200, 250];
/** Between a name with a line and other routers: first a wide gap is tried. */
const CLEARANCES = [16, 3];
/** Below a router, above, to its right and left, then at its corners, and then between those. */
const SIDES = [4, 12, 0, 8, 2, 6, 14, 10, 1, 3, 5, 7, 9, 11, 13, 15].map((n) => (n * Math.PI) / 8);

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();
let latest = {};

/**
 * Place the names of the `wanted` routers: `{index, rank, margin, insist}`. Higher ranks go first,
 * then those with the fewest places. A name hides no router and no other name, and keeps away from
 * its router's links. If it fits nowhere beside its router, it is left out, or with `insist` it
 * stands further off, with a `leader` line. `faint` routers may be written over.
 */
export function placeNames(places, wanted, faint) {
  const { scale, width, height, fitted } = camera;
  const faints = places.map((_, index) => faint(index));
  const key = JSON.stringify([scale, width, height, fitted, wanted, faints]);
  if (latest.key !== key || latest.drawing !== state.drawing) {
    latest = { key, drawing: state.drawing, names: placeAnew(places, wanted, faint) };
  }
  return latest.names;
}

function placeAnew(places, wanted, faint) {
  const solid = places.filter((_, index) => !faint(index));
  const bearings = bearingsOfLinks(places);
  const names = wanted.map(({ index, ...name }) => {
    const text = shortened(state.drawing.routers[index].name);
    const crowding = (side) =>
      bearings[index].reduce((sum, angle) => sum + Math.max(Math.cos(angle - side) - 0.3, 0), 0);
    const sides = SIDES.map((side, n) => [crowding(side) + (n >> 2) * 0.6 + n * 0.02, side])
      .sort((p, q) => p[0] - q[0])
      .map(([, side]) => side);
    const own = places[index];
    const box = (side, gap) => boxBeside(own, side, widthOf(text) / 2 + 1, gap);
    const keepsOff = (box, gap) =>
      (!camera.fitted || inView(box)) && solid.every((r) => r === own || gapTo(box, r) >= gap);
    const beside = sides.map((side) => box(side, name.margin))
      .filter((box) => keepsOff(box, name.margin + NEARER_BY));
    return { ...name, index, text, own, sides, box, keepsOff, beside };
  });
  names.sort((a, b) => b.rank - a.rank || a.beside.length - b.beside.length);

  const taken = [];
  const lines = [];
  const free = (box) => !taken.some((other) => overlap(box, other));
  const take = (name, box) => {
    name.place = box;
    if (box) taken.push(box);
  };
  const standOff = (name) => {
    const boxes = LINE_LENGTHS.flatMap((length) =>
      name.sides.map((side) => name.box(side, length))
    ).filter(free);
    const candidates = CLEARANCES.flatMap((gap) => boxes.filter((box) => name.keepsOff(box, gap)));
    const clear = (box) => {
      const points = along(...leaderTo(box, name.own));
      return lines.every((point) => gapTo(box, point) > 1) && points.every((point) =>
        solid.every((r) => r === name.own || Math.hypot(r.x - point.x, r.y - point.y) > r.r + 1) &&
        taken.every((other) => gapTo(other, point) > 0)
      );
    };
    take(name, candidates.find(clear) ?? candidates[0]);
    name.leader = name.place && leaderTo(name.place, name.own);
    if (name.leader) lines.push(...along(...name.leader));
  };
  for (const name of names) take(name, name.beside.find(free));
  names.filter((name) => !name.place && name.insist).forEach(standOff);
  return names.filter((name) => name.place);
}

function bearingsOfLinks(places) {
  const bearings = places.map(() => []);
  for (const [a, b] of state.drawing.links) {
    const angle = Math.atan2(places[b].y - places[a].y, places[b].x - places[a].x);
    bearings[a].push(angle);
    bearings[b].push(angle + Math.PI);
  }
  return bearings;
}

/** A box of half width `w`, whose nearest point is `gap` from the router, on that side. */
function boxBeside({ x, y, r }, side, w, gap) {
  const [right, down] = [Math.cos(side), Math.sin(side)];
  const sign = (value) => (Math.abs(value) < 0.01 ? 0 : Math.sign(value));
  const reach = r + gap;
  const across = right * reach + sign(right) * w;
  return { x: x + across, y: y + down * reach + sign(down) * HALF_HEIGHT, w };
}

const clamp = (value, middle, half) => Math.min(Math.max(value, middle - half), middle + half);

const nearestPoint = (box, { x, y }) => ({
  x: clamp(x, box.x, box.w),
  y: clamp(y, box.y, HALF_HEIGHT),
});

/** From a box to the rim of a router, or to a point. */
function gapTo(box, place) {
  const { x, y } = nearestPoint(box, place);
  return Math.hypot(x - place.x, y - place.y) - (place.r ?? 0);
}

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < a.w + b.w + 4 && Math.abs(a.y - b.y) < 2 * HALF_HEIGHT + 1;

/** The ends of the line from a router's rim to a box. */
function leaderTo(box, router) {
  const end = nearestPoint(box, router);
  return [between(router, end, router.r / Math.hypot(end.x - router.x, end.y - router.y)), end];
}

function along(start, end) {
  const steps = Math.ceil(Math.hypot(end.x - start.x, end.y - start.y) / 4);
  return Array.from({ length: steps }, (_, step) => between(start, end, step / steps));
}

const inView = ({ x, y, w }) =>
  camera.left + x - w > 0 && camera.left + x + w < camera.width &&
  camera.top + y > HALF_HEIGHT && camera.top + y + HALF_HEIGHT < camera.height;

function shortened(name) {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name;
}

function widthOf(text) {
  if (!widths.has(text)) {
    ruler.font = `600 12.5px ${getComputedStyle(document.body).fontFamily}`;
    widths.set(text, ruler.measureText(text).width);
  }
  return widths.get(text);
}
