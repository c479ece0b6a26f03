// Each feeder's mode, and the blocks on its automation.

import { MODES, setBlock, setFeederMode } from "../actions/control.js";
import { actionButton } from "../actions/request.js";
import { h } from "../dom.js";
import { blocksOn, blockText, entry, modeOf } from "../facts.js";
import { network } from "../network.js";
import { choices, quiet, table, title } from "../panels/parts.js";
import { link } from "../selection.js";
import { state } from "../store.js";
import { capitalised, percent } from "../words.js";

export function feederPage() {
  const everywhere = state.snapshot?.blocks?.find((block) => !block.feeder);
  return [
    title("Feeders", actionButton(everywhere ? "Lift the block on all…" : "Block all…", setBlock(null, !everywhere))),
    quiet(
      `A feeder follows the agent's mode, now ${state.snapshot?.mode ?? "not known"}, unless it has its own. `,
      "Under a block the agent commands nothing on it, and moves no load onto it.",
    ),
    table("Feeders", ["Feeder", "Loading", "Mode", "Block", "Action"], network.heads.map(feederRow)),
  ];
}

function feederRow(head) {
  const { id } = network.switches[head];
  const own = entry(state.snapshot?.feeder_modes, id);
  const now = state.picture.feeders.find((feeder) => feeder.head === head);
  const blocked = blocksOn(id).some((block) => block.feeder);
  const modeButton = (mode) =>
    actionButton(mode ? capitalised(mode) : "Follow", setFeederMode(id, mode), {
      "aria-pressed": own === mode,
      ...(own === mode && { onclick: null }),
    });
  return [
    link("switch", id),
    now ? (now.loading === null ? "no rating" : percent(now.loading)) : "open",
    [
      choices(`Mode of ${id}`, [null, ...Object.keys(MODES)].map(modeButton)),
      !own && h("span", { class: "quiet" }, ` ${modeOf(id) ?? ""}`),
    ],
    blocksOn(id).map((block) => h("p", { class: "warning" }, capitalised(blockText(block)))),
    actionButton(blocked ? "Lift…" : "Block…", setBlock(id, !blocked), {
      "aria-label": `${blocked ? "Lift the block on" : "Block"} ${id}…`,
    }),
  ];
}
