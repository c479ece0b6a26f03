// The one-line schematic. The server puts each switch in a cell of a grid; here each column is made as wide as its
// longest label, and each row as high as its flags need. Labels stay inside their cells, so none can cover another.

import { classes, render, setIfChanged, svg } from "../dom.js";
import { feederName, loaded } from "../facts.js";
import { network, sectionOf, total } from "../network.js";
import { kw, shorten } from "../words.js";
import {
  faultSymbol,
  flagSymbol,
  flagWidth,
  group,
  picker,
  sectionTone,
  sourceSymbol,
  switchSymbol,
  textWidth,
  withPhases,
} from "./symbols.js";
import { Viewport } from "./viewport.js";

const SWITCH_X = 20; // from a cell's left edge, where wires drop to other rows
const TEXT_X = 10;
const LANE_PX = 9; // for the wire of each tie, right of a column or under a row
const LINE_PX = 14;
const FLAG_PX = 20;
const MARGIN_PX = 12;
const LEAST_SCALE = 0.72; // at which text can still be read
const GOOD_SCALE = 0.9;
const MOST_SCALE = 1.3;

export class OneLine {
  #world = svg("g", { class: "oneline" });
  #subject = null;
  #frame = () => {};

  constructor(element, onPick) {
    element.append(this.#world);
    const move = () => {
      const { x, y, scale } = this.viewport;
      setIfChanged(this.#world, "transform", `translate(${x} ${y}) scale(${scale})`);
    };
    this.viewport = new Viewport(element, move, picker(onPick), MARGIN_PX);
  }

  /** `schematics` run from the barest to the fullest. */
  show(schematics, scene, subject) {
    const { width, height } = this.viewport.measure();
    const fitOf = ({ box }) => Math.min((width - 2 * MARGIN_PX) / box.right, (height - 2 * MARGIN_PX) / box.bottom);
    const grids = schematics.map((cells) => new Grid(cells, scene));
    const enough = Math.min(GOOD_SCALE, fitOf(grids[0]));
    this.grid = grids.findLast((grid) => fitOf(grid) >= enough);
    render(this.#world, this.grid.draw());
    if (subject !== this.#subject) this.focus();
    else if (this.viewport.isFramed) this.#frame();
    this.#subject = subject;
  }

  fit() {
    this.#frameBy(() => ({ most: MOST_SCALE }));
  }

  /** All of it if that can be read; if not, what is round the next step. */
  focus() {
    this.#frameBy(() => ({ most: MOST_SCALE, least: LEAST_SCALE, centre: this.grid.centre() }));
  }

  #frameBy(limits) {
    this.#frame = () => this.grid && this.viewport.frame(this.grid.box, limits());
    this.#frame();
  }

  shows({ kind, index }) {
    return this.grid?.cells.some((cell) => (kind === "switch" ? cell.switch === index : cell.holds({ kind, index })));
  }
}

/** A switch and the sections behind it, with their labels. */
class Cell {
  constructor(given, scene) {
    Object.assign(this, given);
    const ids = this.sections.map((index) => network.sections[index].id);
    this.device = network.switches[this.switch];
    this.source = this.device ? -1 : network.sources.findIndex(({ section }) => this.sections.includes(section));
    this.name = shorten(withPhases(this.device ?? network.sources[this.source] ?? { id: "" }));
    const own = scene.flags.filter((flag) => (flag.kind === "switch" ? flag.index === this.switch : this.holds(flag)));
    const distinct = [...new Map(own.map((flag) => [flag.text, flag])).values()];
    const isOver = ({ kind }) => kind === "switch" || kind === "source";
    this.over = distinct.filter(isOver).reverse();
    this.under = distinct.filter((flag) => !isOver(flag));
    this.lines = [];
    const far = network.sections[this.far];
    const isOwnFeeder = far && this.device.ends.every((end) => network.sections[end].head === far.head);
    if (far) this.lines = [`to ${shorten((!isOwnFeeder && feederName(this.far)) || far.id)}`];
    else if (total(ids, "kw") > 0) {
      const [first, ...others] = loaded(ids);
      const phases = new Set(this.sections.map((index) => network.sections[index].phases));
      const name = `${shorten(first)}${others.length ? ` +${others.length}` : ""}`;
      this.lines = [
        withPhases({ phases: phases.size === 1 ? [...phases][0] : "abc" }, name),
        `${total(ids, "priority_kw") > 0 ? "★ " : ""}${kw(total(ids, "kw"))}`,
      ];
    }
    const flags = distinct.map(({ text }) => flagWidth(shorten(text)));
    this.width = TEXT_X + Math.max(44, textWidth(this.name), ...this.lines.map(textWidth), ...flags) + 8;
  }

  holds(target) {
    return target.kind !== "switch" && this.sections.includes(sectionOf(target));
  }
}

class Grid {
  constructor(given, scene) {
    this.scene = scene;
    this.cells = given.map((cell) => new Cell(cell, scene));
    const inUse = ({ switch: index, far }) =>
      far != null && (scene.planned.has(index) || scene.picture.positions[index] !== "open");
    for (const cell of this.cells.filter(inUse))
      cell.joins = this.cells.find(({ sections }) => sections.includes(cell.far));
    this.ties = this.cells.filter((cell) => cell.joins);
    for (const tie of this.ties) tie.lines = [];
    const lanes = { column: [], row: [] };
    const takeLane = (axis, at) => ({ at, number: (lanes[axis][at] = (lanes[axis][at] ?? 0) + 1) });
    for (const tie of this.ties) {
      const { column, row } = tie.joins;
      const first = takeLane("column", tie.column);
      const isDirect = column === tie.column;
      tie.lanes = isDirect
        ? [first]
        : [first, takeLane("row", row > tie.row ? row - 1 : row), takeLane("column", column)];
    }

    const most = (axis, size) => {
      const sizes = [];
      for (const cell of this.cells) sizes[cell[axis]] = Math.max(sizes[cell[axis]] ?? 0, size(cell));
      return Array.from(sizes, (each) => each ?? 0);
    };
    const edges = (sizes) => sizes.reduce((sums, size) => [...sums, sums.at(-1) + size], [0]);
    const over = most("row", (cell) => 24 + FLAG_PX * cell.over.length);
    const under = most("row", (cell) => 22 + LINE_PX * cell.lines.length + FLAG_PX * cell.under.length);
    const widths = most("column", (cell) => cell.width);
    const room = (axis, at) => (lanes[axis][at] ? LANE_PX * (lanes[axis][at] + 0.5) : 0);
    const xs = edges(widths.map((size, column) => size + room("column", column)));
    const ys = edges(over.map((size, row) => size + under[row] + room("row", row)));
    this.laneX = ({ at, number }) => xs[at] + widths[at] + LANE_PX * (number - 1);
    this.laneY = ({ at, number }) => ys[at] + over[at] + under[at] + LANE_PX * (number - 0.5);
    for (const cell of this.cells) {
      const { column, row } = cell;
      Object.assign(cell, { left: xs[column], right: xs[column + 1], y: ys[row] + over[row] });
    }
    this.box = { left: 0, top: 0, right: xs.at(-1) || 1, bottom: ys.at(-1) || 1 };
  }

  centre() {
    const first = (tone) => this.cells.find((cell) => [...cell.over, ...cell.under].some((flag) => flag.tone === tone));
    const cell = first("step solid") ?? first("alarm solid") ?? this.cells[0];
    return cell ? [cell.left, cell.y] : [0, 0];
  }

  draw() {
    const parts = ["wires", "symbols", "labels"].map((part) => this.cells.map((cell) => this[part](cell)));
    const joints = this.ties.map(({ lanes, joins }) =>
      svg("circle", { class: "joint", cx: this.laneX(lanes.at(-1)), cy: joins.y, r: 3.5 }),
    );
    return [this.ties.map((tie) => this.#tieWire(tie)), parts[0], joints, ...parts.slice(1)].map((layer) =>
      svg("g", {}, layer),
    );
  }

  #wire(sections, d) {
    const { picture, faulted, restored, selected } = this.scene;
    const [index] = sections;
    const broken = picture.violations.filter(({ section }) => sections.includes(section));
    const isFaulted = sections.some((section) => faulted.has(section));
    const halo =
      (selected && selected.kind !== "switch" && sections.includes(sectionOf(selected)) && "selected") ||
      (isFaulted && "faulted") ||
      (broken.some(({ reading }) => reading.unit !== "pu") && "overloaded") ||
      (picture.supply[index] < 0 ? "dark" : restored.has(index) && "restored");
    const lateral = sections.every((section) => network.sections[section].phases !== "abc");
    const tone = classes(
      isFaulted ? "faulted" : sectionTone(picture, index),
      picture.uncertain.includes(index) && "uncertain",
      lateral && "lateral",
    );
    return [
      svg("path", { class: "gap", d }),
      svg("path", { class: classes("halo", halo), d, "data-kind": "section", "data-index": index }),
      svg("path", { class: `wire ${tone}`, d }),
    ];
  }

  /** From the cell's switch to the switches of the cells that it feeds. */
  wires(cell) {
    const { left, right, y } = cell;
    if (cell.joins) return null;
    const start = `M${left + SWITCH_X} ${y}`;
    if (cell.far != null) return this.#wire([cell.far], `${start}h28m-6 -4l6 4l-6 4`);
    const fed = this.cells.filter((other) => this.cells[other.parent] === cell);
    const joints = this.ties.filter((tie) => tie.joins === cell).map(({ lanes }) => this.laneX(lanes.at(-1)));
    const end = fed.length ? right : Math.max(left + cell.width - 10, ...joints);
    const drop = fed.length ? `V${Math.max(...fed.map((other) => other.y))}` : "";
    return this.#wire(
      cell.sections,
      `${start}H${end}${drop}${fed.map((other) => `M${right} ${other.y}h${SWITCH_X}`).join("")}`,
    );
  }

  /** From a tie, along its own lanes between the cells, to the section that it leads to. */
  #tieWire({ left, y, far, joins, lanes: [first, across, last] }) {
    const middle = across ? `V${this.laneY(across)}H${this.laneX(last)}` : "";
    return this.#wire([far], `M${left + SWITCH_X} ${y}H${this.laneX(first)}${middle}V${joins.y}`);
  }

  symbols(cell) {
    const { picture, faultSites, selected } = this.scene;
    const at = [cell.left + SWITCH_X, cell.y];
    const site = cell.sections.map((section) => faultSites.get(section)).find(Boolean);
    const target = { kind: "switch", index: cell.switch };
    const tone = sectionTone(picture, this.cells[cell.parent]?.sections[0] ?? cell.sections[0]);
    return [
      cell.device &&
        group(
          target,
          at,
          `switch ${tone}`,
          svg("circle", { class: "reach", r: 12 }),
          switchSymbol(cell.device, picture.positions[cell.switch], 1.5),
        ),
      cell.source >= 0 && group({ kind: "source", index: cell.source }, at, tone, sourceSymbol()),
      site && group(site, [cell.left + (SWITCH_X + cell.width) / 2 + 4, cell.y], "fault", faultSymbol()),
      selected?.kind === "switch" &&
        selected.index === cell.switch &&
        svg("circle", { class: "chosen", cx: at[0], cy: at[1], r: 12 }),
    ];
  }

  labels(cell) {
    const x = cell.left + TEXT_X;
    const text = (target, y, tone, words) => words && group(target, [x, y], `label ${tone}`, svg("text", {}, words));
    const flag = (each, y) => {
      const words = shorten(each.text);
      return group(each, [x + flagWidth(words) / 2, y], `flag ${each.tone}`, flagSymbol(words));
    };
    const owner = cell.device ? { kind: "switch", index: cell.switch } : { kind: "source", index: cell.source };
    const section = { kind: "section", index: cell.far ?? cell.sections[0] };
    const dark = cell.far == null && this.scene.picture.supply[section.index] < 0;
    const below = cell.y + 12 + FLAG_PX * cell.under.length;
    return [
      text(owner, cell.y - 13, cell.device ? "open-name" : "source-name", cell.name),
      cell.over.map((each, at) => flag(each, cell.y - 36 - FLAG_PX * at)),
      cell.under.map((each, at) => flag(each, cell.y + 22 + FLAG_PX * at)),
      cell.lines.map((line, at) => text(section, below + 11 + LINE_PX * at, dark ? "dark-name" : "", line)),
    ];
  }
}
