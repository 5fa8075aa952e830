// The clock, and the vehicle's figures.

import { isPoint } from "./canvas.js";
import { setText } from "./dom.js";
import { MISSING, bearing, clock, duration, fixed, geographic, local, significant, withUnits } from "./format.js";
import { toGeographic } from "./geography.js";

function showPosition(state, frame) {
  const place = isPoint(state?.at) ? state.at : null, degrees = place && toGeographic(frame, place);
  const spread = place ? `± ${significant(state.std ?? NaN, 2)} m` : "";
  setText("position", degrees ? geographic(degrees) : place ? local(place) : MISSING);
  setText("position-local", degrees ? `${local(place)}, ${spread}` : spread);
}

export function showFigures(feed) {
  const { live, grid, frame, errors, age, channel } = feed;
  const state = live?.state, values = feed.node("estimator")?.values ?? {};
  const speed = isPoint(state?.velocity) ? Math.hypot(...state.velocity) : NaN;
  const [sample, lag] = [values[channel ? `sample_${channel}` : "sample"], values.map_age].map(parseFloat);
  const samples = Number((live?.channels.length > 1 ? null : values.samples_used) ?? errors?.at(-1)?.[0]);
  setText("clock", state ? clock(state.time) : MISSING);
  setText("age", feed.isEnding ? MISSING : duration(age));
  setText("map-age", Number.isFinite(lag) && !feed.isEnding ? `map lags ${duration(lag)}` : "");
  setText("speed", withUnits(fixed(speed, 2), "m/s"));
  setText("course", speed > 0 ? `course ${bearing(state.velocity)}` : "");
  setText("sample", withUnits(significant(sample, Math.abs(sample) < 100 ? 4 : 5), grid?.units));
  setText("samples", Number.isFinite(samples) ? `${samples.toLocaleString("en")} used` : "");
  showPosition(state, frame);
}
