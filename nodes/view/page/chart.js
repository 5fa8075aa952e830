// Draws the map: the field, a grid in metres, the lines and the vehicle.

import { freshPen, isPoint, stroke, trace } from "./canvas.js";
import { themed } from "./dom.js";
import { plain } from "./format.js";
import { linearTicks } from "./ticks.js";

const HALO = "#ffffffcc"; // under a line, so that it shows on any colour
const HATCH_SPACING = 9; // pixels
const GRID_SPACING = 70; // pixels, at least
const ARROW = [[12, 0], [-8, 8], [-4, 0], [-8, -8]]; // pixels, pointing east

/**
 * `lines` has those of track, truth, plan, lane, boundary, holes and gaps that are to be shown.
 * With a `coverage`, the field is drawn only where it was surveyed, and the gaps are hatched.
 */
export function drawChart(canvas, camera, { grid, layer, coverage, lines, state, marker }) {
  const pen = freshPen(canvas);
  const line = (points, colour, width, halo, dashes) => {
    trace(pen, points ?? [], camera.toScreen);
    if (halo) stroke(pen, HALO, width + halo);
    stroke(pen, colour, width, dashes);
  };
  pen.save();
  if (lines.boundary?.some(isPoint)) {
    trace(pen, lines.boundary, camera.toScreen);
    pen.clip();
  }
  drawGround(pen, camera, grid, layer, coverage);
  pen.restore();
  const labels = drawGraticule(pen, camera);
  line(lines.boundary, themed("boundary"), 1.5, 1.5, [7, 5]);
  for (const hole of lines.holes ?? []) {
    trace(pen, hole, camera.toScreen);
    pen.fillStyle = themed("keep-out");
    pen.fill();
    line(hole, themed("boundary"), 1.5, 1.5, [7, 5]);
  }
  line(lines.track, "#ffffff90", 3.25);
  line(lines.truth, themed("truth"), 1);
  line(lines.track, themed("track"), 1.25);
  line(lines.plan, themed("plan"), 2.5, 2);
  line(lines.lane, themed("lane"), 4, 2);
  if (lines.lane) drawArrow(pen, ...lines.lane.map(camera.toScreen), themed("lane"));
  lines.gaps?.forEach((gap, k) => isPoint(gap) && labels.push([`G${k + 1}`, ...camera.toScreen(gap), "center", "error"]));
  for (const label of labels) drawLabel(pen, ...label);
  if (isPoint(state?.at)) drawVehicle(pen, camera, state);
  if (marker) drawMarker(pen, camera.toScreen(marker));
}

// The uncertainty of a gap is known, so only the field is left out there.
function drawGround(pen, camera, grid, layer, coverage) {
  const image = grid?.painted(layer)?.image, missed = coverage?.outline("missed", camera);
  pen.save();
  if (coverage) {
    const shown = coverage.outline("covered", camera);
    if (layer === "std") shown.addPath(missed);
    pen.fillStyle = themed("paper");
    pen.fill(missed);
    pen.clip(shown);
  }
  if (image) drawField(pen, camera, grid.region, image);
  pen.restore();
  if (coverage) drawHatching(pen, camera.size, missed);
}

function drawHatching(pen, [width, height], outline) {
  pen.clip(outline);
  pen.beginPath();
  for (let x = 0; x < width + height; x += HATCH_SPACING) {
    pen.moveTo(x, 0);
    pen.lineTo(x - height, height);
  }
  stroke(pen, themed("hatch"), 1);
}

// The grid's outer points lie on the region's edges, so half of each outer pixel is cut off.
function drawField(pen, camera, [west, east, south, north], image) {
  const [left, top] = camera.toScreen([west, north]), [right, bottom] = camera.toScreen([east, south]);
  const source = [0.5, 0.5, image.width - 1, image.height - 1];
  pen.drawImage(image, ...source, left, top, right - left, bottom - top);
}

// Returns the labels, which go on top of the lines.
function drawGraticule(pen, camera) {
  const [width, height] = camera.size, labels = [];
  const [west, north] = camera.toPlace([0, 0]), [east, south] = camera.toPlace(camera.size);
  pen.beginPath();
  for (const metres of linearTicks(west, east, width / GRID_SPACING)) {
    const [x] = camera.toScreen([metres, 0]);
    pen.moveTo(x, 0);
    pen.lineTo(x, height);
    if (x > 30 && x < width - 30) labels.push([`E ${plain(metres)}`, x, 10, "center"]);
  }
  for (const metres of linearTicks(south, north, height / GRID_SPACING)) {
    const [, y] = camera.toScreen([0, metres]);
    pen.moveTo(0, y);
    pen.lineTo(width, y);
    if (y > 22 && y < height - 50) labels.push([`N ${plain(metres)}`, 4, y, "left"]);
  }
  stroke(pen, "#14212e1c", 1);
  return labels;
}

function drawLabel(pen, text, x, y, textAlign, colour = "muted") {
  const { width } = pen.measureText(text);
  pen.fillStyle = `${themed("blank")}d9`;
  pen.fillRect(x - 3 - (textAlign === "center" ? width / 2 : 0), y - 8, width + 6, 15);
  Object.assign(pen, { textAlign, textBaseline: "middle", fillStyle: themed(colour) });
  pen.fillText(text, x, y);
}

// An arrow along the course, or a dot at rest, in a circle of two standard deviations.
function drawVehicle(pen, camera, { at, std, velocity }) {
  pen.save();
  pen.translate(...camera.toScreen(at));
  pen.beginPath();
  pen.arc(0, 0, 2 * (std ?? 0) * camera.scale, 0, 2 * Math.PI);
  pen.fillStyle = "#ffffff40";
  pen.fill();
  stroke(pen, themed("ink"), 1);
  if (isPoint(velocity) && Math.hypot(...velocity) > 0) {
    drawArrow(pen, [-velocity[0], velocity[1]], [0, 0], themed("ink"));
  } else {
    pen.beginPath();
    pen.arc(0, 0, 6, 0, 2 * Math.PI);
    fillWithHalo(pen, themed("ink"));
  }
  pen.restore();
}

// Its head is at the screen point `to`.
function drawArrow(pen, from, to, colour) {
  pen.save();
  pen.translate(...to);
  pen.rotate(Math.atan2(to[1] - from[1], to[0] - from[0]));
  trace(pen, ARROW, (corner) => corner);
  pen.closePath();
  fillWithHalo(pen, colour);
  pen.restore();
}

function fillWithHalo(pen, colour) {
  stroke(pen, "white", 4);
  pen.fillStyle = colour;
  pen.fill();
}

function drawMarker(pen, [x, y]) {
  trace(pen, [[x - 9, y], [x + 9, y], null, [x, y - 9], [x, y + 9]], (point) => point);
  stroke(pen, "white", 4);
  stroke(pen, themed("ink"), 1.5);
}
