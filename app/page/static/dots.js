// Every facility with the label, as a dot, so that the runners-up can be judged too.

import { asProblem, get, latestOnly } from "./api.js";
import { L, text } from "./map.js";
import { nameOf } from "./words.js";

const MAX_DOTS = 1000;

export function dotLayer(view) {
  view.map.createPane("dots").style.zIndex = 390; // Over the roads, under the routes.
  const dots = L.layerGroup().addTo(view.map);
  const options = {
    radius: 4.5,
    className: "dot",
    renderer: L.svg({ pane: "dots", padding: 0.5 }),
  };
  let shown = null;

  const load = latestOnly(async (signal, label) => {
    dots.clearLayers();
    if (label === null) return;
    const request = { path: "facilities", parameters: { label, limit: MAX_DOTS } };
    const { features, total } = await get(request, signal).catch(asProblem);
    if (!features) shown = null;
    // Some of the dots would mislead more than none.
    if (!features || total > MAX_DOTS) return;
    for (const { properties } of features) {
      L.circleMarker(view.place(properties), options)
        .bindTooltip(() => text(nameOf(properties)), { direction: "top", offset: [0, -4] })
        .addTo(dots);
    }
  });

  return ({ label, served }) => {
    const wanted = JSON.stringify([label, served.info.version]);
    if (wanted !== shown) load(label);
    shown = wanted;
  };
}
