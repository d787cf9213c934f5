// Where routers are, in pixels, at the present zoom.

import { camera } from "./camera.js";
import { state } from "./state.js";

const LEAST_RADIUS = 4.5;
const MOST_RADIUS = 18;

const spacings = new WeakMap();

/** `{x, y, r}` for each router. */
export function spots() {
  const { routers } = state.drawing;
  const share = routers.some((router) => router.beside !== null) ? 0.2 : 0.3;
  const r = Math.min(Math.max(share * spacing() * camera.scale, LEAST_RADIUS), MOST_RADIUS);
  return routers.map(({ x, y, beside }) => {
    const away = beside === null ? 0 : 2.6 * r;
    return {
      x: x * camera.scale + away * Math.cos(beside),
      y: y * camera.scale + away * Math.sin(beside),
      r: beside === null ? r : r / 2,
    };
  });
}

/** The median distance from a router to the nearest other. */
function spacing() {
  if (!spacings.has(state.drawing)) {
    const own = state.drawing.routers.filter((router) => router.beside === null);
    const nearest = own.map((a) =>
      Math.min(1, ...own.map((b) => (a === b ? 1 : Math.hypot(a.x - b.x, a.y - b.y))))
    );
    spacings.set(state.drawing, nearest.sort((a, b) => a - b)[own.length >> 1]);
  }
  return spacings.get(state.drawing);
}

export const line = (a, b) =>
  `M${a.x.toFixed(1)} ${a.y.toFixed(1)}L${b.x.toFixed(1)} ${b.y.toFixed(1)}`;

export const between = (a, b, share = 0.5) => ({
  x: a.x + (b.x - a.x) * share,
  y: a.y + (b.y - a.y) * share,
});

export const at = ({ x, y }) => `translate(${x.toFixed(1)} ${y.toFixed(1)})`;
