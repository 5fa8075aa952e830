// Which part of the survey is on the screen. Places are in metres, and screen points in CSS pixels.

import { isPoint } from "./canvas.js";

const [LEAST_SCALE, MOST_SCALE] = [1e-4, 500]; // pixels per metre
const MARGIN = { top: 24, bottom: 54, side: 16 }; // pixels around a fitted survey, for the controls
const LOW_MARGIN = { top: 20, bottom: 8, side: 110 }; // the same on a low screen, whose controls are at the sides
const LOW_SCREEN = 300; // pixels
const LEAST_SPAN = 10; // metres that a fit shows of a survey that is only a point

const limited = (scale) => Math.min(Math.max(scale, LEAST_SCALE), MOST_SCALE);

export class Camera {
  /** "fit" keeps the whole survey in sight, "follow" keeps the vehicle central, "free" stays put. */
  mode = "fit";
  centre = [0, 0];
  scale = 1;
  size = [1, 1];

  toScreen = ([east, north]) => [
    this.size[0] / 2 + (east - this.centre[0]) * this.scale,
    this.size[1] / 2 - (north - this.centre[1]) * this.scale,
  ];

  toPlace([x, y]) {
    const [east, north] = this.centre, [width, height] = this.size;
    return [east + (x - width / 2) / this.scale, north - (y - height / 2) / this.scale];
  }

  /** Moves as its mode asks, given the screen's size, the lines to fit and the vehicle's place. */
  aim(size, lines, vehicle) {
    this.size = size;
    if (this.mode === "fit") this.#fit(lines.flat().filter(isPoint));
    if (this.mode === "follow" && isPoint(vehicle)) this.centre = vehicle;
  }

  pan([dx, dy]) {
    this.mode = "free";
    this.centre = this.toPlace([this.size[0] / 2 - dx, this.size[1] / 2 - dy]);
  }

  /** Magnifies about a screen point, or about the vehicle while following it. */
  zoom(factor, about = this.size.map((side) => side / 2)) {
    const place = this.toPlace(about);
    this.scale = limited(this.scale * factor);
    if (this.mode !== "follow") this.pan(this.toScreen(place).map((now, k) => about[k] - now));
  }

  #fit(places) {
    if (!places.length) return;
    const [width, height] = this.size, margin = height < LOW_SCREEN && width > 1.5 * LOW_SCREEN ? LOW_MARGIN : MARGIN;
    const room = [width - 2 * margin.side, height - margin.top - margin.bottom];
    const extents = [0, 1].map((k) => [
      places.reduce((low, place) => Math.min(low, place[k]), Infinity),
      places.reduce((high, place) => Math.max(high, place[k]), -Infinity),
    ]);
    const scales = extents.map(([low, high], k) => room[k] / (high - low || LEAST_SPAN));
    this.scale = limited(Math.min(...scales));
    this.centre = extents.map(([low, high]) => (low + high) / 2);
    this.centre[1] -= (margin.bottom - margin.top) / 2 / this.scale;
  }
}
