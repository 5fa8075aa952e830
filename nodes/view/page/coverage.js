// What the survey has covered, as /coverage.json gives it: runs of cells along each row.

function outlineOf(runs) {
  const path = new Path2D();
  for (const [row, first, length] of runs) path.rect(first, row, length, 1);
  return path;
}

export class Coverage {
  #runs;
  #outlines;

  constructor({ region, width, height, covered, missed }) {
    const [west, east, south, north] = region;
    Object.assign(this, { corner: [west, south], cell: [(east - west) / width, (north - south) / height] });
    this.#runs = { covered, missed };
    this.#outlines = { covered: outlineOf(covered), missed: outlineOf(missed) };
  }

  /** Returns the path on the screen around the cells that are "covered", or "missed". */
  outline(kind, { scale, toScreen }) {
    const path = new Path2D(), [across, up] = this.cell.map((metres) => metres * scale);
    path.addPath(this.#outlines[kind], new DOMMatrix([across, 0, 0, -up, ...toScreen(this.corner)]));
    return path;
  }

  /** Whether a place is in a cell of that kind. */
  is(kind, place) {
    const [i, j] = place.map((metres, k) => Math.floor((metres - this.corner[k]) / this.cell[k]));
    return this.#runs[kind].some(([row, first, length]) => row === j && first <= i && i < first + length);
  }
}
