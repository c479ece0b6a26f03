import { byId, h, render } from "./dom.js";
import { element, search } from "./network.js";
import { goTo } from "./selection.js";

export function startSearch() {
  const input = byId("search");
  let matches = [];
  let active = 0;

  function show(found, index = 0) {
    [matches, active] = [found, index];
    const options = found.map((target, at) =>
      h(
        "li",
        { id: `match-${at}`, role: "option", "aria-selected": at === active, onclick: (event) => take(target, event) },
        element(target).id,
        h("span", { class: "quiet" }, target.kind),
      ),
    );
    const nothing = !found.length && input.value.trim() && document.activeElement === input;
    render(byId("matches"), nothing ? h("li", { class: "quiet" }, "No such id") : options);
    input.setAttribute("aria-expanded", found.length > 0);
    input.setAttribute("aria-activedescendant", found.length ? `match-${active}` : "");
  }

  function take(target, event) {
    input.value = "";
    show([]);
    if (target) goTo(target, event.shiftKey);
  }

  input.oninput = input.onfocus = () => show(search(input.value, 10));
  input.onblur = () => show([]);
  byId("matches").onmousedown = (event) => event.preventDefault(); // keeps the list open until the click lands
  input.onkeydown = (event) => {
    const move = { ArrowDown: 1, ArrowUp: matches.length - 1 }[event.key];
    if (move && matches.length) show(matches, (active + move) % matches.length);
    else if (event.key === "Enter" && matches.length) take(matches[active], event);
    else if (event.key === "Escape") (take(null), input.blur());
    else return;
    event.preventDefault();
  };
}
