// Where the page's data comes from: the worker's API, or a report's own JSON. Both answer alike.

const liveSource = {
  live: true,
  async get(route, query = {}) {
    const address = `api/v1/${route}?${new URLSearchParams(route === "verdict" ? query : { ...query, wait_ms: 200 })}`;
    const response = await fetch(address, { signal: AbortSignal.timeout(20_000) });
    if (response.status === 404 && route === "series") return null;
    if (!response.ok) throw new Error(`${route}: ${response.status}`);
    return response.json();
  },
};

function reportSource(report) {
  const partOf = (name) => report.parts[report.monitors.findIndex((each) => each.name === name)];
  const fired = grouped(report.incidents.incidents, ({ monitor, key }) => JSON.stringify([monitor, key]));
  const incidentsOf = (monitor, key) => fired.get(JSON.stringify([monitor, key])) ?? [];
  const routes = {
    app: () => ({ app_id: report.title, monitors: report.monitors, workers: [], firing: [], missing: [] }),
    incidents: () => report.incidents,
    verdict: ({ key } = {}) => (key == null
      ? { comparisons: report.releases.flatMap(([, each]) => each.comparisons) }
      : report.releases.find(([name]) => name === key)?.[1]),
    series({ monitor, key }) {
      const { keys, charts } = partOf(monitor), at = keys.findIndex((row) => row.key === key);
      const uncharted = {
        history: { n: [] },
        note: `This report charts ${plural(charts.length, "key")}: those that alerted, and the highest, lowest and widest. To chart this one, select it with --where.`,
      };
      return at < 0 ? null : { current: keys[at], incidents: incidentsOf(monitor, key), ...charts[at] ?? uncharted };
    },
    keys({ monitor, search, sort, limit }) {
      const { keys, orders, term_breaks, found_by } = partOf(monitor); // made by listing.py
      const terms = search.trim().toUpperCase().split(new RegExp(term_breaks));
      const rows = orders[sort].filter((at) => terms.every((term) => found_by[at].some((textOrParts) => textOrParts.includes(term))));
      const shown = rows.slice(0, limit).map((at) => ({ ...keys[at], incidents: incidentsOf(monitor, keys[at].key).length }));
      return { total: rows.length, keys: shown, missing: [] };
    },
  };
  return { live: false, get: async (route, query) => routes[route](query) };
}

const report = JSON.parse(byId("report").textContent);
const source = report ? reportSource(report) : liveSource;
