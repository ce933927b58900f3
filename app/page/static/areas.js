// Coverage as polygons: bands of cost, or each facility's catchment.

import { AREA_BANDS } from "./bands.js";
import { L } from "./map.js";

// A step of the golden angle keeps any few hues that follow one another far apart.
const hueOf = (index) => `hsl(${Math.round(200 + 137.5 * index) % 360} 62% 52%)`;

export function areaLayer({ map, place }) {
  const pane = map.createPane("areas");
  pane.style.zIndex = 290; // Under the roads.
  const renderer = L.svg({ pane: "areas", padding: 0.5 });
  const polygons = L.layerGroup().addTo(map);
  const placed = (part) =>
    Array.isArray(part[0]) ? part.map(placed) : place({ lat: part[1], lon: part[0] });

  function draw({ geometry }, fillColor) {
    if (!geometry?.coordinates.length) return;
    const style = { fillColor, fillOpacity: 1, color: "#fff", weight: 1.5, className: "area" };
    L.polygon(placed(geometry.coordinates), { ...style, renderer, interactive: false }).addTo(
      polygons,
    );
  }

  const hues = new Map(); // By facility, and never given back, so that no colour jumps.

  /** Return the key to the catchments: a colour and a name for each. */
  function drawCatchments(catchments, busy) {
    const ids = [...catchments.map(({ properties }) => properties.facility), ...busy];
    for (const id of ids.sort()) if (!hues.has(id)) hues.set(id, hueOf(hues.size));
    const key = catchments.map((each) => {
      const { facility, name } = each.properties;
      draw(each, hues.get(facility));
      return [hues.get(facility), name || facility];
    });
    return key.sort(([, one], [, two]) => one.localeCompare(two));
  }

  /** Return the key, if the features are catchments. */
  return function show(features, { drawn, busy } = {}) {
    polygons.clearLayers();
    const isCatchment = ({ properties, geometry }) =>
      properties.facility && geometry?.coordinates.length;
    if (drawn === "catchments") return drawCatchments(features.filter(isCatchment), busy);
    // Bands nest, so the smaller lie on top of the larger.
    const bands = features.toSorted((a, b) => a.properties.max_cost - b.properties.max_cost);
    for (const [index, band] of [...bands.entries()].reverse()) {
      draw(band, AREA_BANDS[index].colour);
    }
  };
}
