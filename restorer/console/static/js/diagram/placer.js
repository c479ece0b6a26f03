// Keeps marks and labels from covering each other: the first to claim a place on the screen has it.

const CELL_PX = 4;

export class Placer {
  #taken = new Set();

  constructor(width, height) {
    this.width = width;
    this.height = height;
  }

  onScreen([x, y]) {
    return x > -20 && y > -20 && x < this.width + 20 && y < this.height + 20;
  }

  /** Claim a box by its centre. True if it was free; with `always`, it is claimed even if not. */
  claim([x, y], width, height, always = false) {
    const cells = [];
    const cell = (pixels) => Math.round(pixels / CELL_PX);
    for (let column = cell(x - width / 2); column < cell(x + width / 2); column++) {
      for (let row = cell(y - height / 2); row < cell(y + height / 2); row++) cells.push(column * 4096 + row);
    }
    const free = !cells.some((key) => this.#taken.has(key));
    if (free || always) for (const key of cells) this.#taken.add(key);
    return free;
  }

  /** The centre of a free box beside a point, or null. With `always` it looks farther, and never gives null. */
  beside([x, y], width, height, gap, always = false) {
    const places = (always ? [gap, gap + 12, gap + 26, gap + 44, gap + 66] : [gap]).flatMap((distance) => {
      const [dx, dy] = [width / 2 + distance, height / 2 + distance];
      const [cx, cy] = [width / 2 + distance * 0.6, height / 2 + distance * 0.6];
      const offsets = [
        [0, -dy],
        [0, dy],
        [cx, -cy],
        [cx, cy],
        [-cx, -cy],
        [-cx, cy],
      ];
      return (always ? [...offsets, [dx, 0], [-dx, 0]] : offsets).map(([ox, oy]) => [x + ox, y + oy]);
    });
    const inside = ([px, py]) =>
      px > width / 2 && px < this.width - width / 2 && py > height / 2 && py < this.height - height / 2;
    return places.find((place) => inside(place) && this.claim(place, width, height)) ?? (always ? places[0] : null);
  }
}
