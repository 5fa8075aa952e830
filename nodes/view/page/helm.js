// For a person at the helm: the next lane, how far off it the vehicle is, and which way to steer.

import { isPoint } from "./canvas.js";
import { element, setText } from "./dom.js";
import { bearing, distance } from "./format.js";

const ON_LANE = 1; // metres: less asks for corrections that are smaller than a GPS fix's error
const UNDER_WAY = 0.2; // m/s: at less, the course is mostly noise, and the lane's own is assumed

/** Returns the start and the end of the planner's lane, or null if it has none. */
export function laneOf(feed) {
  const [x0, y0, x1, y1] = (feed.valuesOf("planner")?.lane ?? "").split(" ").map(parseFloat);
  return Math.hypot(x1 - x0, y1 - y0) > 0 && !feed.isEnding ? [[x0, y0], [x1, y1]] : null;
}

// `toRight` is the metres to the right of the lane, and the vehicle's course is given along it and to its right.
function advice(toRight, [forward, rightward]) {
  const off = distance(Math.abs(toRight));
  if (Math.abs(toRight) < ON_LANE) return "On the line";
  if (Math.abs(rightward) > Math.abs(forward)) return `Line ${off} ${toRight * rightward < 0 ? "ahead" : "astern"}`;
  return toRight * forward > 0 ? `◀ Steer left ${off}` : `Steer right ${off} ▶`;
}

export function showHelm(feed) {
  const lane = laneOf(feed), state = feed.live?.state;
  element("helm").hidden = !lane || !isPoint(state?.at) || feed.isStale;
  if (element("helm").hidden) return;
  const fromStart = (place) => place.map((metres, k) => metres - lane[0][k]);
  const [east, north] = fromStart(lane[1]), length = Math.hypot(east, north);
  const onLaneAxes = ([x, y]) => [(x * east + y * north) / length, (x * north - y * east) / length];
  const [along, toRight] = onLaneAxes(fromStart(state.at));
  const isUnderWay = isPoint(state.velocity) && Math.hypot(...state.velocity) > UNDER_WAY;
  const course = isUnderWay ? onLaneAxes(state.velocity) : [1, 0];
  const isRunning = 0 <= along && along <= length && course[0] >= Math.abs(course[1]);
  const ahead = isRunning ? `ends in ${distance(length - along)}` : `starts ${distance(Math.hypot(along, toRight))} away`;
  setText("steer", advice(toRight, course));
  setText("lane", `Lane ${bearing([east, north])}, ${ahead}`);
}
