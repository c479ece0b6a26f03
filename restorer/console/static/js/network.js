// The network, fetched once, with look-ups by id. An element is known to the page as {kind, index}.

export const network = await (await fetch("api/network")).json();

network.elements = {
  source: network.sources,
  switch: network.switches,
  section: network.sections,
  bus: network.buses,
  line: network.lines,
  transformer: network.transformers,
};

const indexes = Object.fromEntries(
  Object.entries(network.elements).map(([kind, rows]) => [kind, new Map(rows.map(({ id }, index) => [id, index]))]),
);

export const indexOf = (kind, id) => indexes[kind]?.get(id);

export const find = (kind, id) => (indexOf(kind, id) === undefined ? null : { kind, index: indexOf(kind, id) });

export const element = ({ kind, index }) => network.elements[kind][index];

export const sectionOf = (target) => (target.kind === "section" ? target.index : element(target).section);

export const locationOf = (sectionId) => network.sections[indexOf("section", sectionId)]?.location;

export const total = (sectionIds, field) =>
  sectionIds.reduce((sum, id) => sum + (network.sections[indexOf("section", id)]?.[field] ?? 0), 0);

/** The bus, line or transformer that a fault's location names. Some models are blind to the case of letters. */
export function locate(location) {
  const [, kind, id] = location.match(/^(bus|line|transformer):(.*)$/s) ?? [];
  const tries = [...(kind ? [[kind, id]] : []), ...["bus", "line", "transformer"].map((each) => [each, location])];
  const anyCase = ([each, name]) => {
    const index = network.elements[each].findIndex((row) => row.id.toLowerCase() === name.toLowerCase());
    return index < 0 ? null : { kind: each, index };
  };
  return tries.map((each) => find(...each)).find(Boolean) ?? tries.map(anyCase).find(Boolean);
}

/** Elements whose id holds the text: whole matches first, then those that start with it. */
export function search(text, most) {
  const wanted = text.trim().toLowerCase();
  const found = [[], [], []];
  for (const [kind, rows] of Object.entries(wanted ? network.elements : {})) {
    rows.forEach(({ id }, index) => {
      const at = id.toLowerCase().indexOf(wanted);
      const namesASection = kind === "bus" && indexes.section.has(id);
      if (at >= 0 && !namesASection) found[id.length === wanted.length ? 0 : at === 0 ? 1 : 2].push({ kind, index });
    });
  }
  return found.flat().slice(0, most);
}
