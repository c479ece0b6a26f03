// The server's events. Its silence counts as a loss, just as the agent's does.

import { change, state } from "./store.js";

const SILENCE_MS = 2500;
const LOST = { lost: "This page has lost the console's server." };

export function follow(onHeartbeat) {
  const source = new EventSource("api/events");
  const lose = () => change({ health: LOST });
  let watchdog = setTimeout(lose, SILENCE_MS);

  const handlers = {
    session(session) {
      if (state.session && state.session.drawing !== session.drawing) location.reload();
      change({ session, snapshot: null, plans: new Map(), silenced: 0 });
    },
    health(health) {
      clearTimeout(watchdog);
      watchdog = setTimeout(lose, SILENCE_MS);
      const same = ["lost", "stale", "problem"].every((key) => health[key] === state.health[key]);
      state.health = health;
      if (same) onHeartbeat();
      else change();
    },
    plans(planSet, incident) {
      if (planSet) state.plans.set(incident, planSet);
      else state.plans.delete(incident);
      change();
    },
    snapshot: (snapshot) => change({ snapshot }),
    alarms: (alarms) => change({ alarms }),
    picture: (picture) => change({ picture }),
  };
  source.onmessage = ({ data }) => {
    const [kind, id, value] = JSON.parse(data);
    handlers[kind](value, id);
  };
  source.onerror = () => {
    lose();
    // The browser tries again by itself, unless it was refused: then the session is over, or a proxy is between.
    if (source.readyState === EventSource.CLOSED) setTimeout(reloadWhenServed, 1000);
  };
}

async function reloadWhenServed() {
  const response = await fetch("healthz").catch(() => null);
  if (response?.ok) location.reload();
  else setTimeout(reloadWhenServed, 2000);
}
