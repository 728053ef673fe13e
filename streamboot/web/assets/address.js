// The view, which the address's fragment holds whole: monitor, key, search, sort, from, to and table.

const chosen = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
const fragment = (view) => `#${new URLSearchParams(Object.entries(view).filter(([, value]) => value != null))}`;

// A link to a key keeps the search and the order if it stays with the monitor.
function linkTo(monitor, key, more = {}) {
  const view = chosen(), stays = monitor === (view.monitor ?? shown?.monitor?.name);
  return fragment({ ...stays && view, monitor, key, ...more });
}

// The monitor and key on show go into the address too, so that it means the same to everyone.
function go(changes, { replace = false } = {}) {
  const pinned = { monitor: shown?.monitor?.name, ...("from" in changes || "table" in changes) && { key: shown?.key } };
  history[replace ? "replaceState" : "pushState"](null, "", fragment({ ...pinned, ...chosen(), ...changes }));
}

// A place on a chart is a time in milliseconds, or a count of values where events have no times.
function rangeAsText([from, to], timed) {
  const text = (place) => (timed ? new Date(place).toISOString().replace(".000Z", "Z") : String(place));
  return { from: text(Math.floor(from)), to: text(Math.ceil(to)) };
}

function chosenRange(timed, whole) {
  const view = chosen(), read = (text) => (timed ? Date.parse(text) : parseFloat(text));
  const [from, to] = [view.from, view.to].map((text, end) => (Number.isFinite(read(text)) ? read(text) : whole[end]));
  return from < to ? [from, to] : whole;
}
