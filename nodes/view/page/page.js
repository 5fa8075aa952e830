// The operator's page: it joins the feed to the panels, and draws once a frame at most.

import { element } from "./dom.js";
import { showErrors } from "./errors.js";
import { Feed } from "./feed.js";
import { showFigures } from "./figures.js";
import { showHealth } from "./health.js";
import { showHelm } from "./helm.js";
import { MapPanel } from "./map.js";
import { showProgress } from "./progress.js";

let isDue = false;

function redraw() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    showHealth(feed);
    document.body.style.setProperty("--header", `${element("header").offsetHeight}px`);
    showProgress(feed);
    showHelm(feed);
    showFigures(feed);
    map.show(feed);
    showErrors(feed);
  });
}

const map = new MapPanel(redraw);
const feed = new Feed(redraw);
