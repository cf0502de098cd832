// Pan and zoom, by mouse, wheel or fingers.

export function viewport(frame, content) {
  const view = { x: 0, y: 0, scale: 1 };
  const pointers = new Map();
  let travelled = 0;
  const apply = () => content.setAttribute("transform", `translate(${view.x},${view.y}) scale(${view.scale})`);

  function zoom(factor, x = frame.clientWidth / 2, y = frame.clientHeight / 2) {
    const ratio = Math.min(3, Math.max(0.1, view.scale * factor)) / view.scale;
    Object.assign(view, { x: x - (x - view.x) * ratio, y: y - (y - view.y) * ratio, scale: view.scale * ratio });
    apply();
  }

  function zoomAt(factor, event) {
    const { left, top } = frame.getBoundingClientRect();
    zoom(factor, event.clientX - left, event.clientY - top);
  }

  frame.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoomAt(Math.exp(-event.deltaY / 500), event);
  });
  frame.addEventListener("pointerdown", (event) => {
    pointers.set(event.pointerId, event);
    travelled = 0;
  });
  frame.addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const other = [...pointers.values()].find((pointer) => pointer !== last);
    const apart = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) || 1;
    if (other) zoomAt(apart(event) / apart(last), other);
    else Object.assign(view, { x: view.x + event.clientX - last.clientX, y: view.y + event.clientY - last.clientY });
    travelled += Math.hypot(event.clientX - last.clientX, event.clientY - last.clientY);
    pointers.set(event.pointerId, event);
    apply();
  });
  for (const end of ["pointerup", "pointercancel", "pointerleave"]) {
    frame.addEventListener(end, (event) => pointers.delete(event.pointerId));
  }
  frame.addEventListener("click", (event) => travelled > 6 && event.stopPropagation(), true);

  function centre(x, y, scale) {
    Object.assign(view, { x: frame.clientWidth / 2 - x * scale, y: frame.clientHeight / 2 - y * scale, scale });
    apply();
  }

  const fitting = (width, height) =>
    Math.min(1.2, (frame.clientWidth - 32) / width, (frame.clientHeight - 32) / height);
  return { zoom, centre, fitting };
}
