// Turns the mouse, fingers and keys into pans, zooms, hovers and taps.

const TAP_SLOP = 6; // pixels that a press may wander before it is a drag
const WHEEL_PIXELS = [1, 30, 400]; // by WheelEvent.deltaMode
const WHEEL_RATE = 0.002; // e-folds of zoom per pixel
const TRACKPAD_PINCH_RATE = 0.01; // a pinch on a trackpad comes as a wheel with Ctrl, in small steps
const KEY_STEP = 60; // pixels
const KEY_PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 2, "=": 2, "-": 0.5 };

const minus = (a, b) => [a[0] - b[0], a[1] - b[1]];
const distance = (a, b) => Math.hypot(...minus(a, b));

/** Calls `pan(shift)`, `zoom(factor, about)`, `pinch(factor, about, shift)`, `hover(point)`, `tap(point)`. */
export function watchGestures(surface, { pan, zoom, pinch, hover, tap }) {
  const pressed = new Map();
  let isDrag = false;
  const where = (event) => {
    const { left, top } = surface.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };

  surface.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    surface.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, where(event));
    isDrag = pressed.size > 1;
  });

  surface.addEventListener("pointermove", (event) => {
    const now = where(event), before = pressed.get(event.pointerId);
    if (event.pointerType === "mouse") hover(now);
    if (!before) return;
    // The browser reports the first move of a finger that it then takes for scrolling the page.
    const [across, down] = minus(now, before).map(Math.abs);
    const mayScroll = event.pointerType === "touch" && getComputedStyle(surface).touchAction === "pan-y";
    if (mayScroll && !isDrag && down >= across) return;
    isDrag ||= distance(now, before) > TAP_SLOP;
    if (!isDrag) return;
    pressed.set(event.pointerId, now);
    const other = [...pressed.values()].find((point) => point !== now);
    if (!other) return pan(minus(now, before));
    const factor = Math.max(distance(now, other), 1) / Math.max(distance(before, other), 1);
    pinch(factor, other.map((v, k) => (v + before[k]) / 2), minus(now, before).map((v) => v / 2));
  });

  surface.addEventListener("pointerup", (event) => {
    const wasPressed = pressed.delete(event.pointerId);
    if (wasPressed && !isDrag && event.pointerType !== "mouse") tap(where(event));
  });
  surface.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  surface.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hover(null));

  surface.addEventListener("wheel", (event) => {
    event.preventDefault();
    const rate = event.ctrlKey ? TRACKPAD_PINCH_RATE : WHEEL_RATE;
    zoom(Math.exp(-rate * event.deltaY * WHEEL_PIXELS[event.deltaMode]), where(event));
  }, { passive: false });

  surface.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (KEY_PANS[event.key]) pan(KEY_PANS[event.key].map((sign) => sign * KEY_STEP));
    else if (KEY_ZOOMS[event.key]) zoom(KEY_ZOOMS[event.key]);
    else return;
    event.preventDefault();
  });
}
