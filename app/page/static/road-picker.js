// Finding the road under a click. The service is asked, as the drawing may be thinned or late.

import { get } from "./api.js";
import { bboxOf, overlap, pointOf } from "./geo.js";
import { boxOf, L } from "./map.js";

const REACH_PX = 22;
const ON_ROUTE_PX = 8; // A little over half the width of the picked route.
const MAX_ROADS = 2000;

/** Return {feature, foot} for the line that passes closest to a pixel, if one is within reach. */
function closest({ map, place }, zoom, features, pixel, reachPx) {
  let [best, bestPx] = [null, reachPx];
  for (const feature of features) {
    const line = feature.geometry.coordinates.map(([lon, lat]) =>
      map.project(place({ lat, lon }), zoom),
    );
    for (let index = 1; index < line.length; index++) {
      const foot = L.LineUtil.closestPointOnSegment(pixel, line[index - 1], line[index]);
      if (foot.distanceTo(pixel) < bestPx)
        [best, bestPx] = [{ feature, foot }, foot.distanceTo(pixel)];
    }
  }
  return best;
}

/**
 * Return {way, name, at} for the road that a click means, or null if none is close. A drawn route
 * hides the roads beside it, so a click on one means its own road. `routes` has the topmost first.
 */
export async function roadAt(view, position, routes) {
  const { map, extent } = view;
  const zoom = map.getZoom();
  const click = map.project(position, zoom);
  const onRoute =
    closest(view, zoom, routes.slice(0, 1), click, ON_ROUTE_PX) ??
    closest(view, zoom, routes, click, ON_ROUTE_PX);
  const [pixel, reachPx] = onRoute ? [onRoute.foot, 1] : [click, REACH_PX];
  const corners = [-reachPx, reachPx].map((px) => map.unproject(pixel.add([px, px]), zoom));
  const box = overlap(boxOf(L.latLngBounds(corners)), extent());
  if (!box) return null;
  const parameters = { bbox: bboxOf(box), limit: MAX_ROADS };
  const { features } = await get({ path: "roads", parameters });

  const driven = new Set(onRoute?.feature.ways.map((id) => `way/${id}`));
  const roads = features.filter(({ properties }) => !onRoute || driven.has(properties.way));
  const found = closest(view, zoom, roads, pixel, REACH_PX);
  if (!found) return null;
  const { way, name } = found.feature.properties;
  return { way, name, at: pointOf(map.unproject(found.foot, zoom)) };
}
