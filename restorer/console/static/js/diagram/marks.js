// The symbols and labels over the wires. They keep their size on screen, and the least important give way.

import { classes, svg } from "../dom.js";
import { element, network } from "../network.js";
import { named, shorten } from "../words.js";
import { Placer } from "./placer.js";
import {
  faultSymbol,
  flagSymbol,
  flagWidth,
  group,
  prioritySymbol,
  sectionTone,
  sourceSymbol,
  switchSymbol,
  textWidth,
  withPhases,
} from "./symbols.js";

export const READABLE_PX = 80; // ordinary names appear once sections stand this far apart, or few are in view
const CLEAR_OF_DISC_PX = 18;
const FEW = 24;
const NODE_PX = 15; // the least spacing at which the section view writes names on its wires

export function drawMarks(sheet, scene, viewport) {
  const marks = new Marks(sheet, scene, viewport);
  marks.vitalSymbols();
  if (marks.roomy) marks.ordinarySymbols();
  marks.flags();
  if (!marks.roomy) marks.ordinarySymbols();
  marks.labels();
  return [marks.below, marks.above];
}

class Marks {
  below = [];
  above = [];

  constructor(sheet, scene, viewport) {
    Object.assign(this, { scene, picture: scene.picture });
    this.placer = new Placer(viewport.width, viewport.height);
    this.onScreen = (target) => viewport.toScreen(sheet.pointOf(target));
    // By section: the large symbol that its switches must stand clear of.
    this.discs = new Map([
      ...scene.faultSites,
      ...network.sources.map(({ section }, index) => [section, { kind: "source", index }]),
    ]);
    const visible = (kind, rows) =>
      rows
        .map((row, index) => ({ ...row, target: { kind, index }, index, at: this.locate({ kind, index }) }))
        .filter(({ at }) => this.placer.onScreen(at));
    this.sources = visible("source", network.sources);
    this.sections = visible("section", network.sections);
    this.switches = visible("switch", network.switches);
    const spacing = sheet.spacing * viewport.scale;
    this.roomy = spacing >= READABLE_PX - 1 || this.sections.length <= FEW;
    this.namesOnWires = sheet.name === "sections" && spacing >= NODE_PX;
    this.flagged = new Set(
      scene.flags.filter((flag) => flag.kind === "switch" && !flag.optional).map((flag) => flag.index),
    );
  }

  locate(target) {
    const [x, y] = this.onScreen(target);
    const disc = target.kind === "switch" && this.#discBeside(target);
    if (!disc) return [x, y];
    const [cx, cy] = this.onScreen(disc);
    if (x === cx && y === cy) return [x + (target.index % 2 ? 1 : -1) * CLEAR_OF_DISC_PX, y];
    const stretch = Math.max(1, CLEAR_OF_DISC_PX / Math.hypot(x - cx, y - cy));
    return [cx + (x - cx) * stretch, cy + (y - cy) * stretch];
  }

  vitalSymbols() {
    for (const source of this.sources) {
      const tone = sectionTone(this.picture, source.section);
      this.#symbol(this.above, source, tone, 16, sourceSymbol(), true);
    }
    for (const item of this.switches) if (this.#isVital(item)) this.#switch(item, true);
    for (const item of this.switches) if (!this.#isVital(item) && this.#discBeside(item)) this.#switch(item, false);
    for (const target of this.scene.faultSites.values()) {
      const site = { id: element(target).id, target, at: this.locate(target) };
      this.#symbol(this.above, site, "fault", 22, faultSymbol(), true);
    }
    for (const source of this.sources) this.#label(source, "source-name", 14, true);
    for (const section of this.namesOnWires ? [] : this.sections) {
      const wanted = section.priority_kw > 0 && (this.roomy || this.picture.supply[section.index] < 0);
      if (wanted) this.#symbol(this.above, section, "priority", 12, prioritySymbol(), false);
    }
    const chosen = this.scene.selected && this.locate(this.scene.selected);
    if (chosen) this.above.push(svg("circle", { class: "chosen", cx: chosen[0], cy: chosen[1], r: 15 }));
  }

  flags() {
    network.buses.forEach(({ section }, index) => {
      if (this.scene.faulted.has(section)) this.placer.claim(this.locate({ kind: "bus", index }), 8, 8, true);
    });
    for (const flag of this.scene.flags) {
      const at = this.locate(flag);
      if (!this.placer.onScreen(at)) continue;
      const brief = !this.roomy && flag.brief;
      const text = brief || shorten(flag.named ? `${flag.text} ${element(flag).id}` : flag.text);
      const place = this.placer.beside(at, flagWidth(text), 18, brief ? 9 : 13, !flag.optional);
      if (!place) continue;
      this.below.push(svg("line", { class: "leader", x1: at[0], y1: at[1], x2: place[0], y2: place[1] }));
      this.above.push(group(flag, place, classes("flag", flag.tone), flagSymbol(text)));
    }
  }

  ordinarySymbols() {
    if (this.namesOnWires) for (const section of this.sections) if (section.kw) this.#node(section);
    const ordinary = this.switches.filter((item) => !this.#isVital(item) && !this.#discBeside(item));
    for (const item of ordinary) if (item.kind !== "switch") this.#switch(item, false);
    for (const item of ordinary) if (item.kind === "switch") this.#switch(item, false);
  }

  labels() {
    const unnamed = this.switches.filter(({ index }) => !this.flagged.has(index));
    const open = unnamed.filter((item) => this.#isVital(item));
    if (this.roomy || open.length <= 16) for (const item of open) this.#label(item, "open-name", 9);
    if (!this.roomy) return;
    for (const item of unnamed) if (!this.#isVital(item)) this.#label(item, "switch-name", 9);
    for (const section of this.namesOnWires ? [] : this.sections)
      if (section.kw) this.#label(section, "section-name", 9);
  }

  #discBeside({ index }) {
    const [a, b] = network.switches[index].ends;
    return this.discs.get(a) ?? this.discs.get(b);
  }

  #isVital({ index, normally_closed }) {
    return !normally_closed || this.picture.positions[index] !== "closed" || this.flagged.has(index);
  }

  #switch(item, always) {
    const position = this.picture.positions[item.index];
    const tone = sectionTone(this.picture, item.ends[0]);
    const shape = [svg("circle", { class: "reach", r: 8 }), switchSymbol(item, position)];
    this.#symbol(
      always ? this.above : this.below,
      item,
      `switch ${tone}`,
      always || this.roomy || this.#discBeside(item) ? 8 : 14,
      shape,
      always,
    );
  }

  #node(section) {
    const text = `${section.priority_kw > 0 ? "★ " : ""}${shorten(section.id)}`;
    const width = textWidth(text) + 6;
    if (!this.placer.claim(section.at, width + 4, 12)) return;
    const tone = this.scene.faulted.has(section.index) ? "faulted" : sectionTone(this.picture, section.index);
    const box = svg("rect", { x: -width / 2, y: -7, width, height: 14, rx: 2 });
    this.below.push(group(section.target, section.at, `node ${tone}`, box, svg("text", { y: 4 }, text)));
  }

  #symbol(layer, { id, at, target }, tone, size, shape, always) {
    if (!this.placer.claim(at, size, size, always) && !always) return;
    layer.push(group(target, at, tone, svg("title", {}, named(target.kind, id)), shape));
  }

  #label({ id, phases, at, target }, tone, gap, always = false) {
    const text = withPhases({ phases }, shorten(id));
    const place = this.placer.beside(at, textWidth(text) + 6, 12, gap, always);
    if (place) this.above.push(group(target, place, `label ${tone}`, svg("text", { y: 4 }, text)));
  }
}
