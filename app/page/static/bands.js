// The colours of coverage: cool within the target and warm beyond it, which needs no red-green.

/** `upTo` is a multiple of the target. */
export const BANDS = [
  { upTo: 0.5, colour: "#0b7a75" },
  { upTo: 1, colour: "#5cc2b1" },
  { upTo: 1.5, colour: "#f2a93b" },
  { upTo: Infinity, colour: "#c8431f" },
];
export const AREA_BANDS = BANDS.slice(0, -1);
export const OUT_OF_REACH = "#9b9fa8";

export const colourOf = (cost, target) =>
  cost === null ? OUT_OF_REACH : BANDS.find(({ upTo }) => cost <= upTo * target).colour;
