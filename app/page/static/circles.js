// Closed areas: their first size, their outline, and the field that resizes one.

import { element } from "./dom.js";
import { pointOf } from "./geo.js";
import { L } from "./map.js";

const FIRST_RADIUS_PX = 60;
const MAX_RADIUS_M = 20_000;

/** A circle of a round size, which is easy to see at the present zoom. */
export function circleAt({ map }, position) {
  const rim = map.unproject(map.project(position).add([FIRST_RADIUS_PX, 0]));
  const metres = Number(map.distance(position, rim).toPrecision(1));
  return { at: pointOf(position), radius: Math.min(metres, MAX_RADIUS_M) };
}

export const outline = (view, { at, radius }) =>
  L.circle(view.place(at), { radius, className: "closed-area", interactive: false });

export function radiusField(name, resize) {
  const onchange = ({ target }) => target.reportValidity() && resize(target.valueAsNumber);
  const limits = { min: 1, max: MAX_RADIUS_M, step: "any", required: "" };
  const label = { "aria-label": `Radius of ${name}, in metres` };
  const field = element("input", { type: "number", onchange, ...limits, ...label });
  return element("label", { class: "check" }, "radius", field, "m");
}
