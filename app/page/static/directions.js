// A route's steps. Choosing one shows where it is.

import { element } from "./dom.js";
import { marker } from "./map.js";
import { distance } from "./words.js";

const CLOSE_ZOOM = 17;
const DEGREES = {
  "slight right": 45,
  right: 90,
  "sharp right": 135,
  uturn: 180,
  "sharp left": -135,
  left: -90,
  "slight left": -45,
};

function icon({ type, modifier }) {
  const shape = ["depart", "arrive", "roundabout"].includes(type) ? type : "turn";
  const made = element("span", { class: `manoeuvre ${shape}`, "aria-hidden": true });
  made.style.rotate = `${DEGREES[modifier] ?? 0}deg`;
  return made;
}

export function stepList({ map, place }) {
  const spot = marker([0, 0], element("span", { class: "step-spot" }), null, {
    interactive: false,
  });

  function row(step) {
    const mark = () => spot.setLatLng(place(step)).addTo(map);
    const onclick = () => map.setView(mark().getLatLng(), Math.max(map.getZoom(), CLOSE_ZOOM));
    const button = element(
      "button",
      { onclick, onmouseenter: mark, onfocus: mark },
      icon(step),
      element("bdi", { class: "instruction" }, step.instruction),
      step.distance_m >= 1 && element("small", {}, distance(step.distance_m)),
    );
    return element("li", {}, button);
  }

  return {
    render: (...routes) =>
      element("ol", { id: "steps" }, ...routes.flatMap(({ steps }) => steps.map(row))),
    unmark: () => spot.remove(),
  };
}
