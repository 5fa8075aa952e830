// A worker's clock. A browser slows a hidden tab's own timers to one a minute, but not these.

setInterval(() => postMessage(null), 500);
