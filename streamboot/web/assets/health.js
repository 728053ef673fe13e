// Whether the numbers can be trusted: the workers, and what became of each monitor's events.

const rejectedBy = ({ events }) => total(Object.values(events.rejected));
const rejecting = ({ events }) => events.lately_rejected > events.lately_used;
const hasRejects = ({ events }, key) => events.rejected_keys.includes(key);
const isSilent = ({ keys, events }) => source.live && (events.silent_seconds != null || (keys > 0 && !events.used_at));
const silenceOf = ({ events: { silent_seconds, used_at } }) => (used_at
  ? `No event has been used for ${lasting(silent_seconds * SECOND)}, since ${zoned(used_at)}.`
  : "No event has been used since the workers started.");
const rejectText = ({ reason, detail }) => `${spaced(reason)}: ${visible(detail)}`;

// Why a monitor has no keys, or may have old ones.
function troubleOf(monitor) {
  const { used, filtered, unmatched, lately_rejected, lately_used, rejects: [latest] } = monitor.events;
  const trouble = [...monitor.problems];
  if (source.live && rejecting(monitor)) {
    const share = `${count(lately_rejected)} of its last ${plural(lately_rejected + lately_used, "event")}`;
    trouble.push(`${share} ${lately_rejected === 1 ? "was" : "were"} rejected. The latest reason is ${rejectText(latest)}`);
  } else if (!source.live && latest) {
    trouble.push(`${plural(rejectedBy(monitor), "event")} of ${count(rejectedBy(monitor) + used)} could not be used. The reasons are under Events.`);
  }
  if (isSilent(monitor)) trouble.push(`${silenceOf(monitor)} The figures are from before.`);
  if (filtered && !used && unmatched) trouble.push(`Its where has matched none of ${plural(filtered, "event")}: ${visible(unmatched)}`);
  return trouble;
}

function workerTrouble({ url, reason }, app) {
  const who = url === app.url ? "This worker" : `The worker at ${url}`;
  const meaning = [
    [/^joining/, "is outside its consumer group: it is starting, the group is rebalancing, or Kafka cannot be reached. Its keys may be missing or out of date."],
    [/^recovering/, `is ${reason}. Those keys are missing until their state is restored, which needs Kafka.`],
    [/^stuck/, `is ${reason}: Kafka or the Schema Registry may be away. Those keys are out of date.`],
    [/^some /, `cannot find all of the app: ${reason}. Their keys are missing from this page.`],
    [/^(it|its|another) /, `gave no answer: ${reason}. Its keys are missing from this page.`],
  ].find(([pattern]) => pattern.test(reason));
  return `${who} ${meaning?.[1] ?? `is not ready: ${reason}.`}`;
}

function showPulse(pulse, problems) {
  patch(byId("pulse"), [pulse]);
  byId("problems").hidden = !problems.length;
  patch(byId("problems"), problems.map(([subject, text]) => html("li", {}, badge(subject, "warn"), text)));
}

function showProblems(app, missing, monitor) {
  const ofMonitors = app.monitors.flatMap((each) => troubleOf(each).map((text) => [each.name, text]));
  const behind = app.workers.flatMap((worker) => worker.partitions).filter((each) => each.catching_up);
  const lag = plural(total(behind, (each) => each.lag), "record");
  const silent = app.monitors.every((each) => isSilent(each) && !rejecting(each)); // which is said once
  const elsewhere = ofMonitors.filter(([name, text]) => name !== monitor?.name && !(silent && monitor && text.startsWith("No event has been used")));
  const problems = [
    ...missing.map((each) => ["worker", workerTrouble(each, app)]),
    ...behind.length ? [["backlog", `The app is reading old records, with ${lag} to go, so its figures are of the past.`]] : [],
    ...ofMonitors.filter(([name]) => name === monitor?.name),
    ...elsewhere.slice(0, 3),
    ...elsewhere.length > 3 ? [["monitors", `${count(elsewhere.length - 3)} more problems. Their monitors are marked above.`]] : [],
  ];
  const idle = app.monitors.every(({ keys, keys_left_out }) => keys === keys_left_out);
  const pulse = !source.live ? badge("replay report")
    : missing.length ? badge("incomplete", "warn")
      : ofMonitors.length ? badge(silent ? "no new events" : "check the input", "warn")
        : behind.length ? badge("catching up", "warn")
          : idle ? badge("waiting for keys") : badge("● live", "good");
  showPulse(pulse, problems);
}

function showLost(since) {
  const age = since ? `What is below is from ${zoned(since)}.` : "";
  showPulse(badge("connection lost", "bad"), [["worker", `This worker does not answer. ${age}`]]);
}

function showEvents(monitor) {
  const { used, filtered, rejected, rejects, used_at } = monitor.events, card = byId("events");
  patch(byId("events-since"), [[monitor.histogram && "buckets of reports", source.live && "since each worker started"].filter(Boolean).join(", ")]);
  patch(card.querySelector("dl"), figuresOf([
    ["Used", count(used)],
    ["Filtered", count(filtered)],
    ["Rejected", count(rejectedBy(monitor))],
    used_at && ["Last used", zoned(used_at).slice(Date.now() - Date.parse(used_at) < DAY / 2 ? 11 : 0)],
  ]));
  patch(card.querySelector("ul"), rejects.map((each) => html(
    "li",
    {},
    badge(`${count(rejected[each.reason])} ${spaced(each.reason)}`, "warn"),
    html("span", {}, visible(each.detail)),
    faint(each.time ? `latest at ${zoned(each.time)}` : each.offset == null ? "" : `latest on line ${count(each.offset)}`),
  )));
  const keys = [...new Set(monitor.events.rejected_keys)], names = [...shortNames(keys.slice(-5)).values()];
  showNote("events-note", keys.length && `Keys with rejected events: ${names.join(", ")}${keys.length > 5 ? " and others" : ""}.`);
}

// Why the table is empty.
function whyNoKeys(monitor) {
  const { used, filtered } = monitor.events, rejected = rejectedBy(monitor);
  if (used) return `No key has a summary yet, after ${plural(used, "event")}.`;
  if (rejected) return `No event has been used: ${count(rejected)} rejected${filtered ? `, and ${count(filtered)} filtered` : ""}.`;
  if (filtered) return `No event has been used: all ${count(filtered)} were filtered by where.`;
  return monitor.has_read
    ? `No event has come since the workers started. The earlier records of ${monitor.topic} left no key: they were rejected, filtered or skipped, or their keys have expired.`
    : `No event has been read from ${monitor.topic} yet.`;
}

function showWorkers(app) {
  byId("workers").hidden = !source.live;
  const share = (partitions) => [...grouped(partitions, (each) => each.topic)]
    .map(([topic, some]) => `${topic} [${some.map((each) => each.partition).join(", ")}]`)
    .join("; ") || "no partitions";
  const link = (url) => (/^https?:\/\//.test(url) ? html("a", { href: `${url.replace(/\/$/, "")}/${location.hash}` }, url) : url);
  patch(byId("workers").querySelector("ul"), app.workers.map(({ url, partitions, answers }) => html(
    "li",
    {},
    html("span", {}, url !== app.url ? link(url) : answers ? "This worker" : "Unknown worker"),
    !answers && badge("no answer", "warn"),
    faint(share(partitions) + (answers ? ` · lag ${count(total(partitions, (each) => each.lag))}` : "")),
  )));
}
