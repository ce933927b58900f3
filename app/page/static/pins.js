// The points that can be dragged.

import { element } from "./dom.js";
import { pointOf } from "./geo.js";
import { L, marker } from "./map.js";
import { isInexact } from "./words.js";

/** Return a function that shows how far off an inexact address may be, or nothing for null. */
export function doubtCircle({ map, place }) {
  const circle = L.circle([0, 0], { radius: 0, className: "doubt", interactive: false });
  return (match) => {
    if (match && isInexact(match))
      circle.setLatLng(place(match)).setRadius(match.radius_m).addTo(map);
    else circle.remove();
  };
}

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
