// Zoom, and dragging with the mouse. Fingers, the wheel and the arrow keys scroll as they do anywhere.

/** The diagram's text has 12 px, and is never shown with less than 11. */
const [LEAST_SCALE, MOST_SCALE] = [11 / 12, 2.5];
const CLICK_DISTANCE = 6;

/** @param {HTMLElement} frame @param {SVGElement} picture @param {number} width @param {number} height */
export function viewport(frame, picture, width, height) {
  let [scale, travelled] = [1, 0];

  /** Keeps what is in the middle there. @param {number} wanted */
  function scaleTo(wanted) {
    const [x, y] = [
      (frame.scrollLeft + frame.clientWidth / 2) / scale,
      (frame.scrollTop + frame.clientHeight / 2) / scale,
    ];
    scale = Math.min(MOST_SCALE, Math.max(LEAST_SCALE, wanted));
    picture.setAttribute("width", `${Math.ceil(width * scale)}`);
    picture.setAttribute("height", `${Math.ceil(height * scale)}`);
    frame.scrollTo(x * scale - frame.clientWidth / 2, y * scale - frame.clientHeight / 2);
  }

  picture.setAttribute("viewBox", `0 0 ${width} ${height}`);
  frame.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    scaleTo(scale * Math.exp(-event.deltaY / 300));
  });
  frame.addEventListener("pointerdown", () => {
    travelled = 0;
  });
  picture.addEventListener("pointermove", (event) => {
    if (event.pointerType !== "mouse" || event.buttons !== 1) return;
    travelled += Math.hypot(event.movementX, event.movementY);
    frame.scrollBy(-event.movementX, -event.movementY);
  });
  frame.addEventListener("click", (event) => travelled > CLICK_DISTANCE && event.stopPropagation(), true);
  return {
    zoom: (/** @type {number} */ factor) => scaleTo(scale * factor),
    fit: (most = MOST_SCALE) =>
      scaleTo(Math.min(most, (frame.clientWidth - 2) / width, (frame.clientHeight - 2) / height)),
  };
}
