// One key: its latest figures, its charts and its incidents.

const TONES = { ok: "good", unreliable: "warn", pass: "good", fail: "bad" };
const ZOOMS = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [0.25, -0.25], out: [-0.5, 0.5] };

const statusBadge = (row, monitor) => (
  row.stale ? badge("stale") : isSilent(monitor) ? badge("no new events", "warn") : badge(spaced(row.status), TONES[row.status])
);
// In a report, a key's last window says little of it, unless that is the answer.
const showsTypical = (monitor) => !source.live && monitor.window !== "all" && !monitor.compare;
const measured = ({ subject, per }) => subject + (per ? `, per ${{ "1s": "second", "1m": "minute", "1h": "hour", "1d": "day", "365d": "year" }[per] ?? per}` : "");
const figuresOf = (entries) => entries.filter(Boolean).map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text)));

function pointsOf(history, spans) {
  let next = 0;
  return history.n.map((_, at) => {
    const point = Object.fromEntries(Object.entries(history).map(([name, all]) => [name, all[at]]));
    point.x = point.time ? Date.parse(point.time) : point.total_n;
    point.width = point.lower == null || point.upper == null ? null : point.upper - point.lower;
    while (spans[next]?.[1] <= point.x) next += 1;
    point.added = point.total_n - (history.total_n[at - 1] ?? 0);
    point.alerting = spans[next]?.[0] <= point.x;
    return point;
  });
}

function boundsOf({ lower, upper, width }) {
  const [from, to] = [lower, upper].map((bound) => figure(bound, width));
  return upper == null ? `${from} or more` : lower == null ? `${to} or less` : `${from} to ${to}`;
}

function describe(point) {
  const { window_start, time, width, reason } = point;
  const when = window_start ? period(window_start, time) : time ? zoned(time) : `value ${count(point.x)}`;
  return [
    when,
    point.open && (source.live ? "still open" : "cut short by the end of the input"),
    `estimate ${figure(point.estimate, width)}`,
    bounded(point) && boundsOf(point),
    width != null && `width ${figure(width)}`,
    point.usual != null && `usual level ${figure(point.usual, width)}`,
    point.verdict && `cohort ${figure(point.cohort_estimate, null)}, baseline ${figure(point.baseline_estimate, null)}: ${point.verdict}`,
    `n ${count(point.n)}, ${spaced(point.status)}${reason ? ` (${spaced(reason)})` : ""}`,
  ].filter(Boolean).join("\n");
}

// Each line is {kind, name, value}, and `others` are further entries of the legend.
function showChart(id, plot, others = []) {
  const lines = plot.lines.filter((line, at) => line && (!at || plot.points.some((point) => line.value(point) != null)));
  const [main, ...rest] = lines.map(({ kind, name }) => [kind, name]);
  const entries = [main, ...others.filter(Boolean), ...rest];
  patch(byId(`${id}-legend`), entries.map(([kind, text]) => html("span", { class: kind }, text)));
  drawChart(byId(id), { ...plot, lines });
}

function showCharts(monitor, plot) {
  const { points, spans } = plot, { compare } = monitor, interval = `${percent(monitor.level)} interval`;
  const limits = (rules, line) => monitor.rules.filter(({ rule }) => rules.includes(rule)).map((each) => {
    const [name, value] = line(each);
    return { kind: "limit", name: each.name ? `${each.name}: ${name}` : name, value };
  });
  patch(byId("band-title"), [compare ? `Cohort ${compare.measure === "ratio" ? "over" : "minus"} baseline` : capital(measured(monitor))]);
  showChart("band", {
    ...plot,
    label: `The estimate and its ${interval}`,
    band: [(point) => point.lower ?? -Infinity, (point) => point.upper ?? Infinity],
    mustShow: (point) => point.alerting || !point.n,
    lines: [
      { kind: "line", name: compare?.measure ?? monitor.statistic, value: (point) => point.estimate },
      { kind: "usual", name: "usual level", value: (point) => point.usual },
      compare && { kind: "limit", name: `margin: ${compare.tolerance}`, value: () => compare.limit },
      ...limits(["above", "below"], ({ rule, threshold }) => [`${rule} ${threshold}`, () => threshold]),
    ],
  }, [["area", interval], points.some((point) => point.status === "unreliable") && ["doubt", "unreliable"], spans.length && ["firing", "alert"]]);
  byId("comparison").hidden = !compare;
  if (compare) {
    showChart("sides", {
      ...plot,
      label: "The cohort's estimate and the baseline's",
      lines: [
        { kind: "line", name: "cohort", value: (point) => point.cohort_estimate },
        { kind: "usual", name: `baseline: ${visible(compare.baseline ?? "all others")}`, value: (point) => point.baseline_estimate },
      ],
    });
  }
  showChart("width", {
    ...plot,
    label: "The interval's width and its thresholds",
    fromZero: true,
    lines: [
      { kind: "line", name: "width", value: (point) => point.width },
      ...limits(["width_above"], ({ threshold }) => [`limit ${threshold}`, () => threshold]),
      ...limits(["width_ratio_above"], ({ threshold }) => (
        [`${threshold} × usual width`, (point) => point.baseline_width && threshold * point.baseline_width]
      )),
    ],
  });
}

// Returns how to go to a range. One that covers everything follows new windows, as at first.
function showZoom([from, to], whole, timed) {
  const zoomed = from !== whole[0] || to !== whole[1];
  const zoomTo = ([start, end]) => {
    const covers = start <= whole[0] && end >= whole[1];
    go(covers ? { from: null, to: null } : rangeAsText([Math.max(start, whole[0]), Math.min(end, whole[1])], timed));
    show();
  };
  for (const button of byId("zoom").querySelectorAll("button")) {
    const { zoom } = button.dataset, shifts = ZOOMS[zoom];
    const able = { earlier: from > whole[0], later: to < whole[1], in: to - from > 4 }[zoom] ?? zoomed;
    const wanted = shifts ? [from, to].map((end, at) => end + shifts[at] * (to - from)) : whole;
    const inward = wanted[1] - wanted[0] < whole[1] - whole[0]
      && Math.max(whole[0] - wanted[0], 0) + Math.min(whole[1] - wanted[1], 0);
    button.ariaDisabled = String(!able);
    button.onclick = () => able && zoomTo(wanted.map((end) => end + inward));
  }
  return zoomTo;
}

// Returns the points in view.
function showHistory(monitor, series) {
  const spans = firingSpans(series.incidents), all = pointsOf(series.history, spans), timed = all[0]?.time != null;
  const slack = timed ? Math.max(all[0].x - Date.parse(all[0].window_start ?? all[0].time), MINUTE) : 1;
  const whole = extent(all.map((point) => point.x), 0.008, slack), range = chosenRange(timed, whole);
  const within = (point) => point && point.x >= range[0] && point.x <= range[1], inRange = all.filter(within);
  byId("charts").hidden = !all.length;
  showNote(
    "chart-note",
    all.length && (all[0].window_start ? "Each point is at the end of its window. Drag to zoom." : "Drag to zoom."),
    monitor.histogram && !monitor.compare && /^(p\d|median)/.test(monitor.statistic)
      && "The bounds lie on the edges of the histogram's buckets, so finer buckets give a narrower band.",
    !all.length && source.live && "The chart starts with this key's next summary.",
    series.note,
  );
  showWindows(inRange, `${monitor.name}-${series.current.key}`);
  if (!all.length) return [];
  const [from, to] = inRange.length > 0 && [inRange[0].x, inRange.at(-1).x] || [];
  const covered = () => (timed ? period(inRange[0].window_start ?? from, to) : `Values ${count(from)} to ${count(to)}`);
  patch(byId("range"), [inRange.length ? covered() : "No window of this chart ends in the chosen range."]);
  const points = all.filter((_, at) => (all[at + 1]?.x ?? Infinity) >= range[0] && (all[at - 1]?.x ?? -Infinity) <= range[1]);
  showCharts(monitor, { points, range, spans, timed, describe, zoomTo: showZoom(range, whole, timed) });
  return inRange;
}

// The window of the median estimate, where each weighs as much as its new values, or for a rate its time.
function typicalOf(points, monitor) {
  const weight = (point, at) => (monitor.statistic === "rate" ? point.x - points[at - 1]?.x || 0 : point.added);
  const sorted = points.map((point, at) => [point, weight(point, at)]).sort(([a], [b]) => a.estimate - b.estimate);
  let left = total(sorted, ([, share]) => share) / 2;
  return (sorted.find(([, share]) => (left -= share) <= 0) ?? sorted.at(-1))[0];
}

// A window with too few values for an interval is no extreme.
function rangeFigures(monitor, points) {
  const sound = points.filter((point) => point.status !== "warming_up"), typical = typicalOf(points, monitor);
  const sorted = (sound.length ? sound : points).toSorted((a, b) => a.estimate - b.estimate);
  const at = (point) => [figure(point.estimate, point.width), " ", faint(point.time ? stamp(point.time).slice(5, 16) : `at value ${count(point.x)}`)];
  return [typical, [["Highest", at(sorted.at(-1))], ["Lowest", at(sorted[0])]]];
}

// What is wrong with its input, or else with its interval. Advice on settings waits while an alert fires.
function adviceOn(monitor, { current: { key, time }, history }, row, firing) {
  const rejects = hasRejects(monitor, key) && "Some of this key's events were rejected. The reasons are under Events.";
  if (source.live && rejecting(monitor)) return ["This monitor rejects most of its events now, so these figures may be old.", rejects];
  if (isSilent(monitor)) return [silenceOf(monitor), rejects];
  if (row.stale) return [`This key has had no event since ${zoned(time)}.`, rejects];
  if (firing || !row.reason) return [rejects];
  if (row.reason === "few" && monitor.histogram) return [rejects, "This window has too few reports or observations for an interval. If that lasts, lengthen window."];
  if (row.reason !== "few") return [rejects, `${row.status === "unreliable" ? "Unreliable" : "No interval"} (${row.reason}): ${monitor.causes[row.reason]}.`];
  const closed = history.status?.filter((_, at) => !history.open[at]) ?? [];
  return [rejects, closed.length > 1 && closed.slice(-10).every((status) => status === "warming_up")
    ? `Its windows close with fewer than ${monitor.min_n} values, so they have no interval. Lengthen window, or lower min_n.`
    : `This window has fewer than ${monitor.min_n} values, so it has no interval.${source.live ? ` The key's last event was at ${zoned(time)}.` : ""}`];
}

function showFigures(monitor, series, inView, past, release) {
  const { current, history, incidents } = series, { compare } = current, ongoing = incidents.filter((each) => each.end_n == null);
  const whole = inView.filter((point) => !point.open && point.estimate != null), ranged = showsTypical(monitor) && whole.length > 1;
  const [row, extremes] = ranged ? rangeFigures(monitor, whole) : [current, []];
  // With none that goes on, a report or a link to a range is about the worst in view.
  const worst = (source.live && !("from" in chosen()) ? [] : past).toSorted((a, b) => b.peak_ratio - a.peak_ratio).slice(0, 1);
  const told = ongoing.length ? ongoing : worst;
  patch(byId("key"), [visible(current.key)]);
  patch(byId("badges"), [
    ongoing.map((each) => badge(ruleTitle(each) + (each.severity ? ` (${each.severity})` : ""), "bad")),
    !ongoing.length && told.length && badge("alerted", "warn"),
    release && releaseBadge(release),
    (row.stale || isSilent(monitor) || !(told.length || (compare && row.status === "ok"))) && statusBadge(row, monitor),
    current.learning && badge(`rules learning: at least ${plural(current.learning, "step")} to go`),
    current.unjudged && badge("not judged"),
  ]);
  patch(byId("now"), told.map((each) => html("p", ongoing.length ? {} : { class: "past" }, storyOf(each), " ", faint(whenOf(each)))));
  showNote("advice", ...adviceOn(monitor, series, row, told.length));
  const unfinished = source.live ? ", still open" : ", cut short by the end of the input";
  patch(byId("recipe"), [[
    capital(measured(monitor)),
    `window ${monitor.window}`,
    ranged ? `figures for the ${plural(whole.length, "window")} in view`
      : row.window_end ? `figures for ${period(row.window_start, row.window_end)}${row.open ? unfinished : ""}`
        : row.time && `last event ${zoned(row.time)}`,
    monitor.time_zone !== "UTC" && `times in ${monitor.time_zone}`,
  ].filter(Boolean).join(" · ")]);
  const usual = history.usual?.findLast((level) => level != null);
  const side = (estimate, n) => [figure(estimate, null), " ", faint(`n ${count(n)}`)];
  patch(byId("figures"), figuresOf([
    [compare ? { ratio: "Ratio", difference: "Difference" }[monitor.compare.measure] : showsTypical(monitor) ? "Typical" : "Estimate", figure(row.estimate, row.width)],
    [`${percent(monitor.level)} interval`, bounded(row) ? boundsOf(row) : "–"],
    ...extremes,
    usual != null && !ranged && ["Usual level", figure(usual, row.width)],
    compare && [`Cohort ${visible(compare.cohort)}`, side(compare.cohort_estimate, compare.cohort_n)],
    compare && ["Baseline", side(compare.baseline_estimate, compare.baseline_n)],
    ["Width", figure(row.width)],
    [monitor.histogram ? "Observations" : "Values", count(row.n)],
    ["Effective values", row.effective_n == null ? "–" : count(Math.round(row.effective_n))],
  ]));
}

function showSeries(monitor, key, series, release, incomplete) {
  byId("series").hidden = !series;
  const absent = !source.live ? "is not in this report."
    : incomplete ? "was not found, but not every worker has answered." : "is in no worker's memory.";
  showNote("detail-note", !series && (key == null ? "Choose a key to see its chart." : `${visible(key)} ${absent}`), !series && hasRejects(monitor, key) && "Its events were rejected. The reasons are under Events.");
  if (!series) return;
  const [from, to] = chosenRange(series.incidents.some(isTimed), [-Infinity, Infinity]);
  const inRange = series.incidents.filter((each) => spanOf(each)[1] >= from && spanOf(each)[0] <= to);
  showFigures(monitor, series, showHistory(monitor, series), inRange, release);
  const unlisted = series.incidents.length - Math.min(inRange.length, MOST_LISTED);
  const quiet = monitor.rules.length ? series.current.unjudged ?? (series.current.learning ? "None, as a rule is still learning this key." : "None in this history.") : "This monitor has no alert rule.";
  patch(byId("alerts"), [
    inRange.slice(0, MOST_LISTED).map((each) => incidentItem(each, "key")),
    !series.incidents.length && html("li", {}, faint(quiet)),
    unlisted && html("li", {}, faint(`${count(unlisted)} more at other times. Change the charts' range to list them.`)),
  ]);
}
