// One chart: lines, a band and the spans of alerts, with a tip under the pointer and zoom by dragging.

// A quantile may have one bound only. Its band then runs to the chart's edge.
const bounded = (point) => (point.lower ?? point.upper) != null;

// Unbroken stretches of points. A time with no data breaks one too.
function stretches(points, has) {
  const found = [];
  points.forEach((point, at) => {
    if (!has(point, at)) return;
    if (!at || point.gap || !has(points[at - 1], at - 1)) found.push([]);
    found.at(-1).push(point);
  });
  return found;
}

// The values that the vertical axis covers. A threshold far from the data would flatten it.
function levelsOf({ points, range, lines, band, fromZero, mustShow = () => false }) {
  const inRange = points.filter((point) => point.x >= range[0] && point.x <= range[1]);
  const closed = inRange.filter((point) => !point.open);
  const scaled = closed.length > 1 ? closed : inRange.length ? inRange : points;
  const readers = (limits) => lines.filter(({ kind }) => (kind === "limit") === limits).map((line) => line.value);
  const data = [...withoutSpikes(scaled, [...readers(false), ...band ?? []]), ...scaled.filter(mustShow).map(lines[0].value)];
  const [near, far] = fromZero ? [0, Infinity] : extent(data, 2);
  const limits = withoutSpikes(scaled, readers(true)).filter((value) => value >= near && value <= far);
  const [low, high] = extent([...data, ...limits], 0.08);
  return fromZero ? [0, high * 1.04] : [low, high];
}

function bandMarks(closed, band, trail) {
  const doubted = (at) => closed[at]?.status === "unreliable";
  const kinds = {
    area: (point) => point.status === "ok",
    doubt: (point, at) => bounded(point) && [at - 1, at, at + 1].some(doubted),
  };
  const outline = (some) => `M${trail(some, band[1])}L${trail([...some].reverse(), band[0])}Z`;
  return Object.entries(kinds).map(([kind, has]) => svg("path", { class: kind, d: stretches(closed, has).map(outline).join("") }));
}

// An arrowhead for each stretch that runs off the chart, and the value of the furthest.
function spikeMarks(closed, value, x, [low, high], { top, bottom, right }) {
  return [[1, high, top], [-1, low, bottom]].flatMap(([sign, limit, edge]) => {
    const furthest = (some) => some.reduce((a, b) => (sign * value(b) > sign * value(a) ? b : a));
    const peaks = stretches(closed, (point) => value(point) != null && sign * value(point) > sign * limit).map(furthest);
    if (!peaks.length) return [];
    const at = x(furthest(peaks).x), leftwards = at > right - 90;
    const place = { x: at + (leftwards ? -8 : 8), y: edge + 4 + 6 * sign, "text-anchor": leftwards ? "end" : "start" };
    return [
      ...peaks.map((point) => svg("path", { class: "dot beyond", d: `M${x(point.x)},${edge}l4,${7 * sign}h-8Z` })),
      svg("text", { class: "peak", ...place }, figure(value(furthest(peaks)))),
    ];
  });
}

// `plot` has points, range, spans, timed, lines ({value, kind}), label, describe and zoomTo, and
// optionally band, fromZero and mustShow.
function drawChart(holder, plot) {
  const { points, lines, band, range: [first, last] } = plot, [{ value: main }] = lines;
  const width = holder.clientWidth, height = holder.clientHeight;
  const closed = points.filter((point) => !point.open), [low, high] = levelsOf(plot);
  const levels = numberTicks(low, high, height / 30);
  const left = Math.max(58, 10 + 6.8 * Math.max(...levels.map(([, label]) => label.length)));
  const top = 6, right = width - 4, bottom = height - 22;
  const x = (value) => left + (value - first) / (last - first) * (right - left);
  const y = (value) => bottom - clamp((value - low) / (high - low), -1, 2) * (bottom - top);
  const trail = (some, read) => some.map((p) => `${x(p.x).toFixed(1)},${y(read(p)).toFixed(1)}`).join("L");
  const marks = [], axes = [];

  for (const [level, label] of levels) {
    axes.push(svg("line", { class: "grid", x1: left, x2: right, y1: y(level), y2: y(level) }));
    axes.push(svg("text", { class: "level", x: left - 8, y: y(level) + 4, "text-anchor": "end" }, label));
  }
  const room = Math.max((right - left) / 85, 2);
  for (const [at, label] of plot.timed ? timeTicks(first, last, room) : numberTicks(first, last, room, 1)) {
    const middle = Math.min(x(at), width - 3.6 * label.length);
    axes.push(svg("text", { class: "tick", x: middle, y: height - 5, "text-anchor": "middle" }, label));
  }
  for (const [from, to] of plot.spans.filter(([from, to]) => to >= first && from <= last)) {
    const start = x(clamp(from, first, last)), length = Math.max(x(clamp(to, first, last)) - start, 2);
    marks.push(svg("rect", { class: "firing", x: start, width: length, y: top, height: bottom - top }));
  }
  if (band) marks.push(...bandMarks(closed, band, trail));
  for (const { value, kind } of [...lines].reverse()) {
    const parts = stretches(kind === "limit" ? points : closed, (point) => value(point) != null);
    marks.push(svg("path", { class: kind, d: parts.map((some) => `M${trail(some, value)}`).join("") }));
    for (const [point] of parts.filter((some) => kind === "line" && some.length === 1)) {
      marks.push(svg("circle", { class: "dot", cx: x(point.x), cy: y(value(point)), r: 2 }));
    }
  }
  const inRange = closed.filter((point) => point.x >= first && point.x <= last);
  marks.push(...spikeMarks(inRange, main, x, [low, high], { top, bottom, right }));
  for (const point of points.filter((each) => each.open && main(each) != null)) {
    if (band && bounded(point)) {
      marks.push(svg("path", { class: "whisker", d: `M${trail([point], band[0])}L${trail([point], band[1])}` }));
    }
    marks.push(svg("circle", { class: "open", cx: x(point.x), cy: y(main(point)), r: 3 }));
  }

  const frame = { x: left, y: top, width: right - left, height: bottom - top };
  const clipped = svg("svg", { ...frame, viewBox: Object.values(frame).join(" ") }, marks);
  holder.replaceChildren(svg("svg", { role: "img", "aria-label": plot.label }, axes, clipped));
  followPointer(holder, plot, frame, x);
}

// The holder remembers the pointer, so that a tip and a drag outlast a refresh.
function followPointer(holder, { points, range: [first, last], describe, zoomTo }, frame, x) {
  const cursor = svg("line", { class: "cursor", y1: frame.y, y2: frame.y + frame.height });
  const selection = svg("rect", { class: "selection", y: frame.y, height: frame.height });
  const tip = html("div", { class: "tip" }), near = points.filter((point) => point.x >= first && point.x <= last);
  holder.firstChild.append(cursor, selection);
  holder.append(tip);
  const dragged = () => holder.pressedAt != null && Math.abs(holder.pointedAt - holder.pressedAt) > 8;
  const ends = () => [holder.pressedAt, holder.pointedAt].sort((a, b) => a - b);

  function point(place) {
    holder.pointedAt = place;
    fill(selection, dragged() ? { x: ends()[0], width: ends()[1] - ends()[0] } : { width: 0 }, []);
    tip.hidden = place == null || dragged() || !near.length;
    cursor.setAttribute("visibility", tip.hidden ? "hidden" : "visible");
    if (tip.hidden) return;
    const nearest = near.reduce((a, b) => (Math.abs(x(b.x) - place) < Math.abs(x(a.x) - place) ? b : a));
    const at = x(nearest.x);
    fill(cursor, { x1: at, x2: at }, []);
    tip.textContent = describe(nearest);
    tip.style.left = `${Math.max(at > holder.clientWidth / 2 ? at - tip.offsetWidth - 10 : at + 10, 0)}px`;
  }
  const placeOf = (event) => clamp(event.clientX - holder.getBoundingClientRect().left, frame.x, frame.x + frame.width);
  holder.onpointerdown = (event) => {
    if (event.button) return;
    holder.setPointerCapture(event.pointerId);
    point(holder.pressedAt = placeOf(event));
  };
  holder.onpointermove = (event) => point(placeOf(event));
  holder.onpointerup = holder.onpointercancel = (event) => {
    const picked = event.type === "pointerup" && dragged() && ends();
    holder.pressedAt = null;
    point(picked ? null : holder.pointedAt);
    if (picked) zoomTo(picked.map((place) => first + (place - frame.x) / frame.width * (last - first)));
  };
  holder.onpointerleave = (event) => event.pointerType === "touch" || point(null);
  point(holder.pointedAt);
}
