// The plot of the map's expected and true error, by samples. Its axis is logarithmic, since the error
// of the first maps is many times that of the last.

import { freshPen, stroke, trace } from "./canvas.js";
import { element, setText, themed } from "./dom.js";
import { plain, significant, titled } from "./format.js";
import { linearTicks, logTicks } from "./ticks.js";

const MARGIN = { left: 38, right: 16, top: 8, bottom: 32 }; // pixels
const [MOST_BELOW, MOST_ABOVE] = [10, 100]; // times the latest errors: more shows wilder ones, and flattens the rest
const PADDING = 1.15; // the factor by which the axis reaches beyond the curves

function rangeOf(rows) {
  const errorsIn = (some) => some.flatMap((row) => row.slice(1)).filter((error) => error > 0);
  const all = errorsIn(rows), latest = errorsIn(rows.slice(-1));
  if (!all.length) return [0.1, 10];
  const near = latest.length ? latest : all;
  const low = Math.max(Math.min(...all), Math.min(...near) / MOST_BELOW);
  return [low / PADDING, PADDING * Math.min(Math.max(...all), MOST_ABOVE * Math.max(...near))];
}

/** Each row of `errors` is the samples used, the expected error, and the true one or null. */
export function showErrors({ errors, grid, live }) {
  const rows = errors ?? [], canvas = element("errors"), pen = freshPen(canvas);
  const [, expected, truth] = rows.at(-1) ?? [];
  const named = (name, error) => (Number.isFinite(error) ? `${name} ${significant(error, 3)}` : "");
  const where = !live?.coverage ? "" : live.coverage.share === null ? " where surveyed" : " over the area";
  setText("error-title", titled(`Map error${where}, rms`, grid?.units));
  setText("expected-error", named("Expected", expected));
  setText("true-error", named("True", truth));

  const most = Math.max(10, ...rows.map((row) => row[0]));
  const [low, top] = rangeOf(rows), share = (y) => Math.log(Math.min(Math.max(y, low), top) / low) / Math.log(top / low);
  const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
  const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
  const at = ([x, y]) => [MARGIN.left + (width * x) / most, MARGIN.top + height * (1 - share(y))];
  Object.assign(pen, { fillStyle: themed("muted"), textAlign: "right", textBaseline: "middle" });
  for (const y of logTicks(low, top, 6)) {
    trace(pen, [[0, y], [most, y]], at);
    stroke(pen, themed("rule"), 1);
    pen.fillText(plain(y), MARGIN.left - 6, at([0, y])[1]);
  }
  pen.textAlign = "center";
  const bottom = MARGIN.top + height;
  for (const x of linearTicks(0, most, width / 50)) pen.fillText(plain(x), at([x, 0])[0], bottom + 11);
  pen.fillText("samples", MARGIN.left + width / 2, bottom + 25);
  for (const [column, colour] of [[2, "truth"], [1, "track"]]) {
    trace(pen, rows.map((row) => [row[0], row[column]]), at);
    stroke(pen, themed(colour), 1.75);
  }
}
