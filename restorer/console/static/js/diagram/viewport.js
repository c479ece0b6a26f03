// Pan and zoom, by pointer and by keyboard.

const DRAG_PX = 4;
const PAN_PX = 80;

export function bounds(points) {
  const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  for (const [x, y] of points) {
    box.left = Math.min(box.left, x);
    box.right = Math.max(box.right, x);
    box.top = Math.min(box.top, y);
    box.bottom = Math.max(box.bottom, y);
  }
  return box;
}

export class Viewport {
  scale = 1;
  x = 0;
  y = 0;
  #element;
  #onChange;
  #marginPx;
  #framed = null; // kept in view when the window changes, until the user moves

  constructor(element, onChange, onClick, marginPx) {
    this.#marginPx = marginPx;
    this.#element = element;
    this.#onChange = onChange;
    this.measure();
    new ResizeObserver(() => this.#resized()).observe(element);
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.onpointerdown = (event) => event.button === 0 && this.#drag(event, onClick);
    element.onkeydown = (event) => this.#key(event);
  }

  toScreen([x, y]) {
    return [x * this.scale + this.x, y * this.scale + this.y];
  }

  shows(point, rightMarginPx = 0) {
    const [x, y] = this.toScreen(point);
    return x > 0 && y > 0 && x < this.width - rightMarginPx && y < this.height;
  }

  get isFramed() {
    return Boolean(this.#framed);
  }

  /** Fill the view with a box, at a scale between `least` and `most`. If it does not fit, `centre` stays in view. */
  frame(box, { least = 0, most = 100, centre = [box.left, box.top] } = {}) {
    this.#framed = [box, { least, most, centre }];
    const margin = this.#marginPx;
    const fit = (pixels, span) => Math.max(pixels - 2 * margin, margin) / span;
    const fitting = Math.min(fit(this.width, box.right - box.left), fit(this.height, box.bottom - box.top));
    const scale = (this.scale = Math.max(Math.min(fitting, most), least));
    const offset = (pixels, from, to, middle) =>
      (to - from) * scale <= pixels
        ? (pixels - (from + to) * scale) / 2
        : Math.min(Math.max(pixels / 2 - middle * scale, pixels - margin - to * scale), margin - from * scale);
    this.x = offset(this.width, box.left, box.right, centre[0]);
    this.y = offset(this.height, box.top, box.bottom, centre[1]);
    this.#onChange();
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    const change = Math.min(Math.max(this.scale * factor, 0.01), 100) / this.scale;
    this.scale *= change;
    this.pan((this.x - x) * (change - 1), (this.y - y) * (change - 1));
  }

  pan(dx, dy) {
    this.#framed = null;
    this.x += dx;
    this.y += dy;
    this.#onChange();
  }

  /** A hidden diagram keeps the size that it had. */
  measure() {
    const { width, height } = this.#element.getBoundingClientRect();
    if (width || !this.width) Object.assign(this, { width, height });
    return this;
  }

  #resized() {
    this.measure();
    if (this.#framed) this.frame(...this.#framed);
    else this.#onChange();
  }

  #wheel(event) {
    event.preventDefault();
    const { left, top } = this.#element.getBoundingClientRect();
    this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.clientX - left, event.clientY - top);
  }

  #drag(start, onClick) {
    const element = this.#element;
    let last = start;
    element.setPointerCapture(start.pointerId);
    element.onpointermove = (event) => {
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (last === start && Math.hypot(dx, dy) < DRAG_PX) return;
      last = event;
      this.pan(dx, dy);
    };
    element.onpointerup = element.onpointercancel = (event) => {
      element.onpointermove = element.onpointerup = element.onpointercancel = null;
      if (last === start && event.type === "pointerup") onClick(start);
    };
  }

  #key(event) {
    const action = {
      ArrowLeft: () => this.pan(PAN_PX, 0),
      ArrowRight: () => this.pan(-PAN_PX, 0),
      ArrowUp: () => this.pan(0, PAN_PX),
      ArrowDown: () => this.pan(0, -PAN_PX),
      "+": () => this.zoom(1.4),
      "=": () => this.zoom(1.4),
      "-": () => this.zoom(1 / 1.4),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}
