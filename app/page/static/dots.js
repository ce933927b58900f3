// Every facility with the label that meets the filters, as a dot, to judge the runners-up by.

import { asProblem, get, latestOnly } from "./api.js";
import { L, text } from "./map.js";
import { nameOf } from "./words.js";

const MAX_DOTS = 1000;
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

/** `onListing` gets the promise of each reply from /facilities. */
export function dotLayer(view, onListing = () => {}) {
  const pane = view.map.createPane("dots");
  pane.style.zIndex = 390; // Over the roads, under the routes.
  pane.role = "toolbar";
  pane.ariaLabel = "Facilities in view. Arrow keys move between them.";
  const dots = L.layerGroup().addTo(view.map);
  const options = {
    radius: 4.5,
    className: "dot",
    renderer: L.svg({ pane: "dots", padding: 0.5 }),
  };
  let shown = null;
  let inView = []; // The elements of the dots, from west to east.

  // The dots share one tab stop, and the arrow keys move it.
  function makeStop(stop) {
    dots.eachLayer((dot) => (dot.getElement().tabIndex = dot.getElement() === stop ? 0 : -1));
  }

  function findInView() {
    const visible = dots.getLayers().filter((dot) => view.shows([dot.getLatLng()]));
    visible.sort((a, b) => a.getLatLng().lng - b.getLatLng().lng);
    inView = visible.map((dot) => dot.getElement());
    makeStop(inView.find((each) => each === document.activeElement) ?? inView[0]);
  }

  view.map.on("moveend", findInView);
  pane.addEventListener("keydown", (event) => {
    const next = inView.at((inView.indexOf(event.target) + STEPS[event.key]) % inView.length);
    if (!STEPS[event.key] || !next) return;
    event.preventDefault();
    makeStop(next);
    next.focus({ preventScroll: true });
  });

  const load = latestOnly(async (signal, label, where) => {
    dots.clearLayers();
    if (label === null) return;
    const request = { path: "facilities", parameters: { label, where, limit: MAX_DOTS } };
    const listing = get(request, signal).catch(asProblem);
    onListing(listing.catch(() => null)); // An aborted request lists nothing.
    const { features, total } = await listing;
    if (!features) shown = null;
    // Some of the dots would mislead more than none.
    if (!features || total > MAX_DOTS) return;
    for (const { properties } of features) {
      const dot = L.circleMarker(view.place(properties), options)
        .bindTooltip(() => text(nameOf(properties)), { direction: "top", offset: [0, -4] })
        .addTo(dots);
      Object.assign(dot.getElement(), { role: "img", ariaLabel: nameOf(properties) });
    }
    findInView();
  });

  return ({ label, where, served }) => {
    const wanted = JSON.stringify([label, where, served.info.version]);
    if (wanted !== shown) load(label, where);
    shown = wanted;
  };
}
