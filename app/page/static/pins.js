// The points that can be dragged.

import { element } from "./dom.js";
import { pointOf } from "./geo.js";
import { marker } from "./map.js";

/** Return a function that puts the pin at a point, or takes it away for null. */
export function draggablePin(view, name, { move, preview }) {
  const options = { draggable: true, autoPan: true, zIndexOffset: 2000 };
  const pin = marker([0, 0], element("span", { class: `pin ${name}` }), null, options);
  let isDragged = false;
  pin.on("dragstart dragend", ({ type }) => (isDragged = type === "dragstart"));
  pin.on("drag", () => preview(name, pointOf(pin.getLatLng())));
  pin.on("dragend", () => move(name, pointOf(pin.getLatLng())));
  pin.on("click", () => {}); // With a listener of its own, a click does not reach the map.
  return function show(point) {
    if (isDragged) return;
    if (point) pin.setLatLng(view.place(point)).addTo(view.map);
    else pin.remove();
  };
}
