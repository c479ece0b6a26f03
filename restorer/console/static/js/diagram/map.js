// The whole network, as a map or a schematic. Wires are drawn once for a sheet, and then only change their classes.

import { classes, render, setIfChanged, svg } from "../dom.js";
import { network } from "../network.js";
import { named } from "../words.js";
import { drawMarks, READABLE_PX } from "./marks.js";
import { picker, sectionTone } from "./symbols.js";
import { bounds, Viewport } from "./viewport.js";

const DENSE_PX2 = 500; // of screen for each bus; with less, wires are drawn finer
const CARD_PX = 300;
const MARGIN_PX = 32;

/** One placing of the network's elements: by bus, or by section. */
class Sheet {
  constructor(name) {
    Object.assign(this, network.sheets[name], { name });
    this.box = bounds(this.buses);
  }

  pointOf({ kind, index }) {
    if (kind === "section") return this.sections[index].at;
    if (kind === "switch") return this.switches[index].at;
    if (kind === "bus") return this.buses[index];
    if (kind === "source") return this.buses[network.sources[index].bus];
    const [a, b] = network.elements[kind][index].ends.map((bus) => this.buses[bus]);
    return [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
  }
}

export class MapDiagram {
  #world = svg("g");
  #marks = svg("g", { class: "marks" });
  #scene = null;
  #frameAsked = false;

  constructor(element, onPick) {
    element.append(this.#world, this.#marks);
    this.viewport = new Viewport(element, () => this.#redrawSoon(), picker(onPick), MARGIN_PX);
  }

  show(sheetName, scene) {
    this.viewport.measure();
    if (this.sheet?.name !== sheetName) this.#lay(sheetName);
    this.#scene = scene;
    this.#colour();
    this.#redraw();
  }

  fit() {
    this.viewport.frame(this.sheet.box);
  }

  /** Bring elements into view, with some of their surroundings. */
  zoomTo(targets) {
    if (!targets.length) return;
    const box = bounds(targets.map((target) => this.sheet.pointOf(target)));
    const room = Math.min(this.sheet.spacing, 600);
    const padded = { left: box.left - room, right: box.right + room, top: box.top - room, bottom: box.bottom + room };
    this.viewport.frame(padded, { most: Math.min(this.viewport.width, this.viewport.height) / (6 * room) });
  }

  /** Bring an element clear of its card, and near enough to read the names around it. */
  reveal(target) {
    const { viewport, sheet } = this;
    const point = sheet.pointOf(target);
    const nearer = READABLE_PX / (sheet.spacing * viewport.scale);
    if (nearer < 1.1 && viewport.shows(point, CARD_PX)) return;
    viewport.zoom(Math.max(1, nearer));
    const [x, y] = viewport.toScreen(point);
    viewport.pan((viewport.width - CARD_PX) / 2 - x, viewport.height / 2 - y);
  }

  #lay(name) {
    this.sheet = new Sheet(name);
    const paths = (d) =>
      this.sheet.sections.map((section, index) =>
        svg("path", { d: d(section), "data-kind": "section", "data-index": index }),
      );
    this.halos = paths(({ path, lateral }) => path + lateral);
    this.wires = paths(({ path }) => path);
    this.laterals = paths(({ lateral }) => lateral);
    this.halos.forEach((halo, index) => halo.append(svg("title", {}, named("section", network.sections[index].id))));
    this.jumpers = this.sheet.switches.map(({ jumper }) => jumper && svg("path", { d: jumper }));
    const layers = [this.jumpers, this.halos, this.laterals.filter((path) => path.getAttribute("d")), this.wires].map(
      (layer) => svg("g", {}, layer),
    );
    this.#world.replaceChildren(...layers);
    this.fit();
  }

  #colour() {
    const { picture, faulted, restored, selected, feeder, planned } = this.#scene;
    const overloaded = new Set(picture.violations.filter((v) => v.reading.unit !== "pu").map((v) => v.section));
    const offVoltage = new Set(picture.violations.filter((v) => v.reading.unit === "pu").map((v) => v.section));
    const uncertain = new Set(picture.uncertain);
    this.wires.forEach((wire, index) => {
      const faded = feeder != null && picture.feeder_of[index] !== feeder && "faded";
      const tone = faulted.has(index) ? "faulted" : sectionTone(picture, index);
      const halo =
        (selected?.kind === "section" && selected.index === index && "selected") ||
        (faulted.has(index) && "faulted") ||
        (picture.supply[index] < 0 && "dark") ||
        (overloaded.has(index) && "overloaded") ||
        (restored.has(index) && "restored") ||
        (offVoltage.has(index) && "off-voltage");
      const look = classes("wire", tone, uncertain.has(index) && "uncertain", faded);
      setClass(wire, look);
      setClass(this.laterals[index], `${look} lateral`);
      setClass(this.halos[index], classes("halo", halo, faded));
    });
    this.jumpers.forEach((jumper, index) => {
      if (!jumper) return;
      const noted = planned.has(index) || (selected?.kind === "switch" && selected.index === index);
      const tone = sectionTone(picture, network.switches[index].ends[0]);
      const closed = picture.positions[index] === "closed";
      setClass(jumper, closed ? `wire ${tone}` : classes("jumper", noted && "noted"));
    });
  }

  #isDense() {
    const { viewport } = this;
    const inView = this.sheet.buses.filter((point) => viewport.shows(point)).length;
    return inView * DENSE_PX2 > viewport.width * viewport.height;
  }

  #redrawSoon() {
    if (this.#frameAsked) return;
    this.#frameAsked = true;
    requestAnimationFrame(() => {
      this.#frameAsked = false;
      if (this.#scene && this.viewport.width) this.#redraw();
    });
  }

  #redraw() {
    const { x, y, scale } = this.viewport;
    setIfChanged(this.#world, "transform", `translate(${x} ${y}) scale(${scale})`);
    setClass(this.#world, this.sheet.name === "buses" && this.#isDense() ? "dense" : "");
    render(this.#marks, drawMarks(this.sheet, this.#scene, this.viewport));
  }
}

const setClass = (element, name) => setIfChanged(element, "class", name);
