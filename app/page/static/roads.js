// The roads on the map: one picture, a little larger than the screen, which a worker paints.

import { currentKey, currentOracle } from "./api.js";
import { element } from "./dom.js";
import { middleOf, overlap } from "./geo.js";
import { boxOf, L } from "./map.js";

const MARGIN = 0.3; // On each side, as a share of the screen.
const MAX_PIXELS = 12e6; // Phones refuse much larger canvases.
const WHILE_MOVING_MS = 250;
const PLAIN = { path: "roads" };

/**
 * `onStatus` gets {loading, thinned, problem, closed} whenever the picture's state changes, and
 * `onVersion` gets the version of the file behind each of the worker's replies.
 */
export function roadLayer({ map, extent }, onStatus, onVersion) {
  const worker = new Worker(new URL("road-worker.js", import.meta.url), { type: "module" });
  const canvas = element("canvas", { id: "roads", role: "img" });
  map.createPane("roads").style.zIndex = 300;
  // Despite its name, this overlay pins any element to the ground.
  const overlay = L.svgOverlay(canvas, map.getBounds(), { pane: "roads" }).addTo(map);
  let content = { request: PLAIN, target: null, closed: [] };
  let [serial, ordered] = [0, map.getBounds()];
  let started = false;

  function order() {
    const [zoom, screen] = [map.getZoom(), map.getSize()];
    if (!started || !screen.x || !screen.y) return;
    const margin = screen.multiplyBy(MARGIN).round();
    const origin = map.getPixelBounds().min.subtract(margin);
    const size = screen.add(margin.multiplyBy(2));
    ordered = L.latLngBounds([origin, origin.add(size)].map((pixel) => map.unproject(pixel)));
    canvas.setAttribute("aria-busy", true);
    worker.postMessage({
      ...content,
      serial: ++serial,
      key: currentKey(),
      oracle: currentOracle(),
      named: !map.getContainer().classList.contains("tiled"), // Tiles have names of their own.
      zoom,
      origin,
      size,
      ratio: Math.min(devicePixelRatio, Math.sqrt(MAX_PIXELS / (size.x * size.y))),
      middle: middleOf(extent()),
      frame: boxOf(ordered),
      wanted: overlap(boxOf(ordered), extent()),
      needed: overlap(boxOf(map.getBounds()), extent()),
    });
  }

  worker.onmessage = ({ data }) => {
    if (data.version) return onVersion(data.version);
    if (data.picture) {
      const [west, south, east, north] = data.frame;
      Object.assign(canvas, { width: data.picture.width, height: data.picture.height });
      canvas.getContext("bitmaprenderer").transferFromImageBitmap(data.picture);
      canvas.classList.toggle("coloured", data.coloured);
      canvas.setAttribute("aria-label", ["Roads", ...data.names].join(", "));
      overlay.setBounds(L.latLngBounds([south, west], [north, east]));
    }
    if (data.serial !== serial) return;
    canvas.setAttribute("aria-busy", Boolean(data.loading));
    onStatus(data);
  };
  worker.onerror = () => onStatus({ problem: true });

  const keepUp = () => ordered.contains(map.getBounds()) || order();
  map.on("moveend", order).on("drag", L.Util.throttle(keepUp, WHILE_MOVING_MS));

  let described;
  return {
    /** Change the request that roads come from (null for plain ones), the file, or closed ways. */
    show(changes) {
      content = { ...content, ...changes };
      content.request ??= PLAIN;
      const description = JSON.stringify([content, currentKey(), currentOracle()]);
      if (description !== described) order();
      described = description;
    },
    /** Nothing loads before the first call, which saves fetching a view that is about to go. */
    load() {
      started = true;
      order();
    },
  };
}
