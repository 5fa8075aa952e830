// Numbers, places and times as text.

const FIRST_EPOCH_STAMP = 1e8; // seconds: three years from a start, or 1973 as a date
export const MISSING = "–";

/** Returns `value` to a number of decimals, or to three figures if it is too large or small. */
export function fixed(value, decimals) {
  if (!Number.isFinite(value)) return MISSING;
  if (Math.abs(value) >= 1e9 || decimals > 8) return value.toExponential(2);
  return value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]*$)/, "");
}

/** Returns the decimals that show `value` to a number of significant figures. */
export const decimalsFor = (value, figures) =>
  figures - 1 - (value ? Math.floor(Math.log10(Math.abs(value))) : 0);

export const significant = (value, figures) => fixed(value, decimalsFor(value, figures));

/** Returns a round number, such as a tick, without the rounding error of binary fractions. */
export function plain(value) {
  const rounded = Number(value.toPrecision(12)), size = Math.abs(rounded);
  return size >= 1e7 || (size && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

export const withUnits = (text, units) => (units && text !== MISSING ? `${text} ${units}` : text);

export const titled = (text, units) => (units ? `${text} (${units})` : text);

/** Returns "value ± std", both to the second figure of the std. */
export function estimate(value, std) {
  if (!(std > 0)) return significant(value, 4);
  const decimals = decimalsFor(std, 2);
  return `${fixed(value, decimals)} ± ${fixed(std, decimals)}`;
}

export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

export const distance = (metres) =>
  metres < 999.5 ? withUnits(fixed(metres, +(metres < 9.95)), "m") : withUnits(significant(metres / 1000, 3), "km");

export function surface(squareMetres) {
  if (squareMetres >= 1e6) return `${significant(squareMetres / 1e6, 3)} km²`;
  return squareMetres >= 1e4 ? `${significant(squareMetres / 1e4, 3)} ha` : withUnits(fixed(squareMetres, 0), "m²");
}

/** Returns a time to come, no more exactly than it can be known. */
export function timeSpan(seconds) {
  const minutes = Math.round(seconds / 60);
  if (!(seconds >= 90)) return withUnits(fixed(seconds, 0), "s");
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Returns the compass direction of a vector. */
export function bearing([east, north]) {
  const degrees = Math.round((Math.atan2(east, north) * 180) / Math.PI + 360) % 360;
  return `${String(degrees).padStart(3, "0")}°`;
}

export const local = ([east, north]) => `E ${fixed(east, 1)} m, N ${fixed(north, 1)} m`;

export function geographic([latitude, longitude]) {
  const angle = (degrees, signs) => `${Math.abs(degrees).toFixed(6)}° ${signs[+(degrees < 0)]}`;
  return `${angle(latitude, "NS")}, ${angle(longitude, "EW")}`;
}

function hours(seconds) {
  const whole = Math.floor(Math.abs(seconds)), two = (n) => String(n % 60).padStart(2, "0");
  const sign = seconds <= -1 ? "-" : "";
  return `${sign}${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60))}:${two(whole)}`;
}

/** Returns a stamp as a UTC date and time, or as h:mm:ss if it counts from a start. */
export function clock(stamp) {
  if (stamp < FIRST_EPOCH_STAMP) return hours(stamp);
  return `${new Date(1000 * stamp).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return MISSING;
  return seconds < 100 ? `${fixed(seconds, seconds < 10 ? 1 : 0)} s` : hours(seconds);
}
