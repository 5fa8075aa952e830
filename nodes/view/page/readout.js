// The value and the coordinates of the place under the cursor, or of the last tap.

import { element, setText } from "./dom.js";
import { estimate, geographic, local, withUnits } from "./format.js";
import { toGeographic } from "./geography.js";

const OFFSET = 16; // pixels from the place
const INSET = 4; // pixels from the map's edge

export function showReadout(camera, place, { grid, coverage, frame }) {
  const box = element("readout"), point = place && camera.toScreen(place);
  box.hidden = !point?.every((pixels, k) => pixels >= 0 && pixels <= camera.size[k]);
  if (box.hidden) return;
  const [mean, std] = ["mean", "std"].map((layer) => grid?.at(layer, place) ?? NaN);
  const degrees = toGeographic(frame, place);
  const value = Number.isNaN(mean) ? "" : withUnits(estimate(mean, std), grid.units);
  const isGuess = value && coverage && !coverage.is("covered", place);
  setText("readout-value", isGuess ? "Not surveyed" : value || "No data");
  setText("readout-guess", isGuess && coverage.is("missed", place) ? `A guess: ${value}` : "");
  setText("readout-local", local(place));
  setText("readout-geographic", degrees ? geographic(degrees) : "");

  const [x, y] = point, above = y - OFFSET - box.offsetHeight;
  const left = Math.min(x + OFFSET, camera.size[0] - box.offsetWidth - INSET);
  box.style.left = `${Math.max(left, INSET)}px`;
  box.style.top = `${above >= INSET ? above : y + OFFSET}px`;
}
