// How this browser shows the page. None of it reaches the server.

const KEY = "restorer.preferences/1";
const DEFAULTS = { theme: "system", colours: false, sound: true };

function stored() {
  try {
    return JSON.parse(localStorage.getItem(KEY));
  } catch {
    return null; // storage may be turned off
  }
}

export const preferences = { ...DEFAULTS, ...stored() };

export function prefer(changes) {
  Object.assign(preferences, changes);
  document.documentElement.dataset.theme = preferences.theme;
  try {
    localStorage.setItem(KEY, JSON.stringify(preferences));
  } catch {
    // The choice then lasts until the page is closed.
  }
}

document.documentElement.dataset.theme = preferences.theme;
