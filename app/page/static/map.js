// The Leaflet map: its camera, its credits, and clicks by mouse, finger or keyboard.

import * as L from "../leaflet/leaflet-src.esm.js";
import { byId, element } from "./dom.js";
import { middleOf, pointOf, unwrap, unwrapBox } from "./geo.js";

export { L };

const MIN_ZOOM = 2;
const MAX_ZOOM = 19;
const MAX_FIT_ZOOM = 17.5;
const TOOLS_PX = 50;
const EDGE_DEGREES = 0.0001;
const OSM_CREDIT =
  '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';

/** Where the limits cross, take the middle. */
const clamp = (x, low, high) => (low > high ? (low + high) / 2 : Math.min(high, Math.max(low, x)));

export const boxOf = (b) => [b.getWest(), b.getSouth(), b.getEast(), b.getNorth()];

/** Leaflet reads a string as markup, so it is only ever handed elements. */
export const text = (words) => element("bdi", {}, words);

/** Markers are no tab stops: whatever they do can be done from the panel. */
export function marker(position, content, tip, options = {}) {
  const icon = L.divIcon({ html: content, className: "marker", iconSize: [32, 32] });
  const made = L.marker(position, { icon, keyboard: false, ...options });
  return tip ? made.bindTooltip(text(tip), { direction: "top", offset: [0, -14] }) : made;
}

function addBackground(map, { tileUrl, tileCredit }) {
  const credits = L.control.attribution({ prefix: false }).addTo(map).addAttribution(OSM_CREDIT);
  if (!tileUrl) return;
  L.tileLayer(tileUrl, { maxZoom: MAX_ZOOM }).addTo(map);
  map.getContainer().classList.add("tiled");
  if (tileCredit) credits.addAttribution(text(tileCredit).outerHTML);
}

export function createMap() {
  const container = byId("map");
  const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
  const map = L.map(container, {
    attributionControl: false,
    zoomControl: false,
    doubleClickZoom: false, // Its first click would move the point.
    fadeAnimation: false, // Old names would linger, and trail behind a drag.
    zoomAnimation: !calm,
    zoomSnap: 0.25,
    minZoom: MIN_ZOOM,
    maxZoom: MAX_ZOOM,
    keyboardPanDelta: 40,
  });
  let extent, whole; // Those of the oracle's map: a box, and its corners as positions.
  const place = ({ lat, lon }) => L.latLng(lat, unwrap(lon, middleOf(extent)));
  L.control.zoom({ position: "topright" }).addTo(map);
  addBackground(map, container.dataset);
  L.control.scale({ position: "bottomright", imperial: false }).addTo(map);
  // Leaflet moves the focus by script, so :focus-visible alone takes some clicks for keys.
  container.addEventListener("pointerdown", () => container.classList.add("pointed"));
  container.addEventListener("keyup", () => container.classList.remove("pointed"));
  // The curl line and a phone's keyboard change the map's size without a resize of the window.
  new ResizeObserver(() => map.invalidateSize({ pan: false })).observe(container);

  /** Show the positions, with as little as possible of the blank beyond the map's edge. */
  function fit(positions) {
    const size = map.getSize();
    const margin = Math.min(60, size.y / 9);
    const [before, after] = [L.point(margin, margin + TOOLS_PX), L.point(margin, margin)];
    const zoom = Math.min(MAX_FIT_ZOOM, map.getBoundsZoom(positions, false, before.add(after)));
    const pixels = (all) => L.bounds(all.map((position) => map.project(position, zoom)));
    const [wanted, roads] = [pixels(positions), pixels(whole)];
    const centre = ["x", "y"].map((axis) => {
      const half = size[axis] / 2;
      const onRoads = clamp(
        wanted.getCenter()[axis],
        roads.min[axis] + half,
        roads.max[axis] - half,
      );
      const [low, high] = [wanted.max[axis] + after[axis], wanted.min[axis] - before[axis]];
      return clamp(onRoads, low - half, high + half);
    });
    map.setView(map.unproject(centre, zoom), zoom, { animate: false });
  }
  map.setView([0, 0], MIN_ZOOM);

  return {
    map,
    extent: () => extent,
    whole: () => whole,
    useExtent(bbox) {
      extent = unwrapBox(bbox).map((side, at) => side + (at < 2 ? -1 : 1) * EDGE_DEGREES);
      whole = [extent.slice(0, 2).reverse(), extent.slice(2).reverse()];
    },
    place,
    fit,
    shows: (positions) => map.getBounds().contains(L.latLngBounds(positions)),
    camera: () => ({ zoom: Number(map.getZoom().toFixed(2)), centre: pointOf(map.getCenter()) }),
    look: ({ zoom, centre }) => map.setView(place(centre), zoom, { animate: false }),
    onClick(handle) {
      // Leaflet's own position for a click on a marker is the marker's middle.
      map.on("click", ({ originalEvent: click }) => {
        if (click.detail < 2) handle(map.mouseEventToLatLng(click)); // A double click acts once.
      });
      container.addEventListener("keydown", (event) => {
        if (event.target !== container || !["Enter", " "].includes(event.key)) return;
        event.preventDefault();
        handle(map.getCenter());
      });
    },
  };
}
