// The page: it loads what the address asks for, shows it, and does so again every second.

const ROWS = 200, MOST_FIRING = 12;
const headings = [...document.querySelectorAll("#keys th")];

let round = 0, timer, shown, carried = false; // `carried` if a tab has brought the key along

function chosenSort() {
  const { sort = "" } = chosen();
  return [...headings.map((heading) => heading.dataset.sort), "time"].includes(sort.replace(/^-/, "")) ? sort : "status";
}

// A worker that gives no answer has left word of what fires with its consumer group.
const firingCount = (app, monitor) => Math.max(
  monitor.keys_firing, total(app.firing, (each) => each.count * (each.monitor === monitor.name)),
);

function showHeader(app, monitor) {
  const firing = total(app.monitors, (each) => firingCount(app, each));
  document.title = `${firing && source.live ? `(${firing}) ` : ""}${app.app_id} · streamboot`;
  patch(byId("subject"), [visible(app.app_id)]);
  patch(byId("monitors"), app.monitors.map((each) => html(
    "a",
    { href: linkTo(each.name, shown.key), ...each === monitor && { "aria-current": "page" } },
    each.name,
    firingCount(app, each) && badge(`${count(firingCount(app, each))} firing`, "bad"),
    troubleOf(each).length && badge("input", "warn"),
  )));
}

function showFiring({ firing }) {
  const named = firing.flatMap(({ monitor, keys }) => keys.map((key) => [monitor, key])).slice(0, MOST_FIRING);
  const names = shortNames(named.map(([, key]) => key)), more = total(firing, (each) => each.count) - named.length;
  byId("firing").hidden = !firing.length;
  patch(byId("firing"), [
    html("h3", {}, "Firing in this app"),
    named.map(([monitor, key]) => html(
      "a",
      { class: "badge bad", href: linkTo(monitor, key), "data-id": JSON.stringify([monitor, key]) },
      `${monitor}: ${names.get(key)}`,
    )),
    more && faint(`and ${count(more)} more`),
  ]);
}

function showKeys(monitor, page, key, incomplete) {
  const sort = chosenSort(), names = shortNames(page.keys.map((row) => row.key)), [top] = page.keys;
  for (const heading of headings) {
    heading.ariaSort = { [heading.dataset.sort]: "ascending", [`-${heading.dataset.sort}`]: "descending" }[sort] ?? null;
  }
  patch(headings[2].firstChild, [showsTypical(monitor) ? "Typical" : "Estimate"]);
  const example = Object.entries(top?.labels ?? {}).map((part) => part.join("=")).join(" ");
  if (top) byId("search").placeholder = example ? `Search keys, or ${example}` : "Search keys";
  const state = (row) => (
    row.firing.length ? badge("firing", "bad")
      : row.incidents ? badge("alerted", "warn")
        : row.compare && !row.stale && (row.status === "ok" || row.compare.verdict !== "undecided") ? partBadge(row.compare.verdict)
          : statusBadge(row, monitor)
  );
  patch(byId("keys").tBodies[0], page.keys.map((row) => html(
    "tr",
    row.key === key ? { class: "chosen" } : {},
    html("td", {}, html(
      "a", { href: linkTo(monitor.name, row.key), title: visible(row.key), "data-id": `key ${row.key}` }, breakable(names.get(row.key)),
    )),
    html("td", {}, state(row), (row.learning || row.unjudged) && [" ", badge(row.learning ? "learning" : "not judged")], hasRejects(monitor, row.key) && [" ", badge("rejects")]),
    html("td", { class: "number" }, figure(row.estimate, row.width)),
    html("td", { class: "number" }, figure(row.width)),
    html("td", { class: "number optional" }, count(row.n)),
  )));
  const all = Math.max(monitor.keys, page.total);
  patch(byId("count"), [(chosen().search || monitor.keys_left_out ? `${count(page.total)} of ` : "") + plural(all, "key")]);
  showNote(
    "table-note",
    !page.total && (all ? chosen().search && "No key matches." : !incomplete && whyNoKeys(monitor)),
    page.total > ROWS && `These are the first ${ROWS}; search or sort to reach the rest.`,
    monitor.keys_left_out && `Not listed: ${plural(monitor.keys_left_out, "key")} ${
      source.live ? "kept on disk only" : "beyond what a report holds"}.`,
    incomplete && "Some keys may be missing; see above.",
  );
}

// The list may be long, so it is asked for again only when it may have changed, or has aged.
async function loadIncidents(app) {
  const state = JSON.stringify([app.firing, app.missing, app.monitors.map((each) => each.keys_firing)]), old = shown?.incidents;
  if (old?.state === state && !old.note && !old.missing.length && Date.now() - old.at < 3000) return old;
  return { ...await source.get("incidents", { limit: 2000 }), state, at: Date.now() };
}

async function load() {
  const view = chosen(), app = await source.get("app"), incidents = await loadIncidents(app);
  const monitor = app.monitors.find((each) => each.name === (view.monitor ?? each.name));
  if (!monitor) return { app, incidents, unknown: view.monitor };
  const page = await source.get("keys", { monitor: monitor.name, search: view.search ?? "", sort: chosenSort(), limit: ROWS });
  const range = [view.from, view.to].every((text) => /^\d{4}-\d\d-\d\dT/.test(text) && Date.parse(text)) && { from: view.from, to: view.to };
  const seriesOf = (key) => (key == null ? null : source.get("series", { monitor: monitor.name, key, ...range }));
  let { key } = view, picks = key == null || key === picked, series = picks ? null : await seriesOf(key);
  if ((picks ||= carried && !series)) {
    // Until a key is chosen, the chart stays with one key, and leaves it only for an alert.
    const [top] = page.keys, stays = page.keys.find((row) => row.key === view.key);
    key = (stays && (carried || stays.firing.length || !top.firing.length) ? stays : top)?.key;
    series = await seriesOf(key);
  }
  const verdicts = series?.current.compare ? await Promise.all([source.get("verdict", { key }), source.get("verdict")]) : [];
  return { app, incidents, monitor, page, key, picks, series, verdicts, at: Date.now() };
}

function show() {
  const { app, incidents, monitor, page, key, series, verdicts = [], unknown } = shown;
  const missing = [...new Map([...page?.missing ?? [], ...incidents.missing, ...app.missing].map((each) => [each.url, each])).values()];
  setZone(monitor?.time_zone ?? "UTC");
  keepingFocus(() => {
    showHeader(app, monitor);
    showProblems(app, missing, monitor);
    showFiring(app);
    showRelease(key, ...verdicts);
    showIncidents(app, incidents, missing.length);
    document.querySelector("main").hidden = !monitor;
    showNote("unknown", !monitor && `There is no monitor named ${visible(unknown)}. Choose one above.`);
    if (!monitor) return;
    showKeys(monitor, page, key, missing.length);
    showEvents(monitor);
    showWorkers(app);
    showSeries(monitor, key, series, verdicts[0], missing.length);
  });
}

// On a narrow screen the chart is under the table, where a link to a key would not show it.
function revealChart() {
  const { top } = byId("detail").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("detail").scrollIntoView();
}

async function refresh() {
  const own = ++round, began = performance.now(), before = shown;
  clearTimeout(timer);
  const loaded = await load().catch(() => null);
  if (own !== round) return;
  // An app with very many keys answers slowly, and is asked less often.
  if (source.live && !document.hidden) timer = setTimeout(refresh, clamp(5 * (performance.now() - began), 1000, 10_000));
  document.body.classList.toggle("lost", !loaded);
  if (!loaded) return showLost(shown?.at);
  shown = loaded;
  const wanted = !carried && !shown.picks;
  [picked, carried] = [shown.picks ? shown.key : null, false];
  if (shown.monitor) go({ monitor: shown.monitor.name, key: shown.key }, { replace: true });
  show();
  if (wanted && (before?.key !== shown.key || before?.monitor?.name !== shown.monitor?.name)) revealChart();
}

function followAddress() {
  if (!carried) picked = null;
  byId("find").value = chosen().find ?? "";
  byId("search").value = chosen().search ?? "";
  refresh();
}

for (const heading of headings) {
  const column = heading.dataset.sort, largestFirst = heading.classList.contains("number");
  const [usual, other] = largestFirst ? [`-${column}`, column] : [column, `-${column}`];
  heading.addEventListener("click", () => {
    go({ sort: chosenSort() === usual ? other : usual }, { replace: true });
    refresh();
  });
}
byId("keys").tBodies[0].addEventListener("click", (event) => {
  const link = event.target.closest("tr")?.querySelector("a");
  picked = null;
  if (link && event.target !== link) link.click();
});
byId("search").addEventListener("input", ({ target }) => {
  go({ search: target.value || null }, { replace: true });
  clearTimeout(timer);
  round += 1;
  timer = setTimeout(refresh, 150);
});
byId("windows").firstElementChild.addEventListener("click", (event) => {
  event.preventDefault();
  go({ table: "table" in chosen() ? null : 1 }, { replace: true });
  show();
});
byId("monitors").addEventListener("click", ({ target }) => { carried = Boolean(target.closest("a")); });
byId("find").addEventListener("input", ({ target }) => showList({ find: target.value || null }));
for (const name of ["list", "order"]) byId(name).addEventListener("change", ({ target }) => showList({ [name]: target.value }));
if (!source.live) byId("monitors").before(byId("incidents"));
addEventListener("hashchange", followAddress);
addEventListener("resize", () => shown && !document.body.classList.contains("lost") && show());
document.addEventListener("visibilitychange", () => document.hidden || refresh());
followAddress();
