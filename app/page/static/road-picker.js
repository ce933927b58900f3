// Finding the road under a click. The service is asked, as the drawing may be thinned or late.

import { get } from "./api.js";
import { bboxOf, overlap, pointOf } from "./geo.js";
import { boxOf, L } from "./map.js";

const REACH_PX = 22;
const MAX_ROADS = 2000;

/** Return {way, name, at} for the closest road, or null if none is close. */
export async function roadAt({ map, place, extent }, position) {
  const zoom = map.getZoom();
  const click = map.project(position, zoom);
  const corners = [-REACH_PX, REACH_PX].map((px) => map.unproject(click.add([px, px]), zoom));
  const box = overlap(boxOf(L.latLngBounds(corners)), extent());
  if (!box) return null;
  const parameters = { bbox: bboxOf(box), limit: MAX_ROADS };
  const { features } = await get({ path: "roads", parameters });

  let [best, bestPx] = [null, REACH_PX];
  for (const { geometry, properties } of features) {
    const line = geometry.coordinates.map(([lon, lat]) => map.project(place({ lat, lon }), zoom));
    for (let index = 1; index < line.length; index++) {
      const foot = L.LineUtil.closestPointOnSegment(click, line[index - 1], line[index]);
      if (foot.distanceTo(click) >= bestPx) continue;
      bestPx = foot.distanceTo(click);
      const { way, name } = properties;
      best = { way, name, at: pointOf(map.unproject(foot, zoom)) };
    }
  }
  return best;
}
