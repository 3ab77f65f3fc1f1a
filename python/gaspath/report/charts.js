// Small SVG time charts. Users' text only ever enters the page as text nodes.

const WIDTH = 260, HEIGHT = 150;
const LEFT = 38, TOP = 6, BOTTOM = HEIGHT - 22;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fixed(value, digits) {
  if (!Number.isFinite(value)) return "\u2013";
  const text = value.toFixed(digits);
  return Number(text) === 0 ? (0).toFixed(digits) : text.replace("-", "\u2212");
}

function brief(value) {
  if (!Number.isFinite(value)) return "\u2013";
  const size = Math.abs(value), rounded = Number(value.toPrecision(3));
  let text = `${rounded}`;
  if (size >= 1e7 || (size > 0 && size < 1e-3)) text = rounded.toExponential();
  else if (size >= 1e4) text = `${rounded / 1e3}k`;
  return text.replace("-", "\u2212");
}

// The least and greatest of some series, as a range that is never empty.
function extent(series, ...included) {
  let low = Math.min(...included), high = Math.max(...included);
  for (const values of series) {
    for (const value of values) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low < high ? [low, high] : [low - 1, low + 1];
}

// The same without the outermost hundredth at each end, so that a wild reading flattens nothing.
function bulk(values) {
  const known = values.filter(Number.isFinite).sort(), outer = Math.floor(known.length / 100);
  return known.slice(outer, known.length - outer);
}

function ticks([low, high], most, leastStep = 0) {
  const rough = Math.max((high - low) / most, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

function scale([low, high], from, to) {
  return (value) => Math.round(10 * (from + ((value - low) / (high - low)) * (to - from))) / 10;
}

// The panels of one engine, which share a time axis and a cursor.
class Timeline {
  constructor(times, clock, marks, width = WIDTH, followers = []) {
    const range = extent([times], times[0]);
    this.times = times;
    this.clock = clock;
    this.width = width;
    this.right = width - 6;
    this.x = scale(range, LEFT, this.right);
    this.xs = Array.from(times, this.x);
    this.ticks = clock.ticks(range, width / WIDTH);
    this.marks = marks.filter((time) => time >= range[0] && time <= range[1]);
    this.followers = followers;
  }

  // For a wider panel that follows the same cursor.
  widened(factor) {
    return new Timeline(this.times, this.clock, this.marks, factor * WIDTH, this.followers);
  }

  // A trace is {values, sd} for a line with its band, or {low, high} for strokes and dots;
  // `read(i)` is its caption at point i. A span is {first, last, colour, isStrip}. `limit` is the
  // label of a red line at zero.
  panel({ title, range, traces, spans = [], limit = null }) {
    const padding = (range[1] - range[0]) * 0.04;
    const y = scale([range[0] - padding, range[1] + padding], BOTTOM, TOP);
    const cursor = svg("line", { class: "cursor", y1: TOP, y2: BOTTOM });
    const picture = svg(
      "svg", { viewBox: `0 0 ${this.width} ${HEIGHT}`, role: "img", "aria-label": title },
      ...spans.map((span) => this.span(span)),
      ...this.axes(range, y),
      ...(limit ? this.limit(limit, y(0)) : []),
      ...traces.flatMap((trace) => this.trace(trace, y)),
      ...this.marks.map((time) =>
        svg("line", { class: "event", x1: this.x(time), x2: this.x(time), y1: TOP, y2: BOTTOM })),
      cursor,
    );
    const readings = traces.map((trace) => html("span", { style: `color: ${trace.colour}` }));
    const moment = svg("text", { y: TOP + 8 });
    picture.append(moment);
    const follow = (point) => {
      const i = point ?? this.times.length - 1, x = this.xs[i], isLate = x > this.width / 2;
      traces.forEach((trace, k) => (readings[k].textContent = trace.read(i)));
      filled(cursor, { x1: x, x2: x, visibility: point === null ? "hidden" : "visible" }, []);
      filled(moment, { x: x + (isLate ? -4 : 4), "text-anchor": isLate ? "end" : "start" }, []);
      moment.textContent = point === null ? "" : this.clock.format(this.times[i]);
    };
    follow(null);
    this.followers.push(follow);
    picture.onpointermove = (event) => this.pointAt(this.nearest(event, picture));
    picture.onpointerleave = () => this.pointAt(null);
    return html("figure", {}, html("figcaption", {}, html("b", {}, title), ...readings), picture);
  }

  nearest(event, picture) {
    const box = picture.getBoundingClientRect();
    const distances = this.xs.map((x) => Math.abs(x - ((event.clientX - box.left) / box.width) * this.width));
    return distances.indexOf(Math.min(...distances));
  }

  pointAt(point) {
    for (const follow of this.followers) follow(point);
  }

  axes(range, y) {
    const levels = ticks(range, 5).flatMap((level) => [
      svg("line", { class: level ? "grid" : "zero", x1: LEFT, x2: this.right, y1: y(level), y2: y(level) }),
      svg("text", { x: LEFT - 4, y: y(level) + 3, "text-anchor": "end" }, brief(level)),
    ]);
    const times = this.ticks.map((time) => {
      const x = this.x(time), anchor = x > this.right - 12 ? "end" : "middle";
      return svg("text", { x, y: HEIGHT - 5, "text-anchor": anchor }, this.clock.tick(time));
    });
    return [...levels, ...times];
  }

  limit(label, y) {
    return [
      svg("line", { class: "limit", x1: LEFT, x2: this.right, y1: y, y2: y }),
      svg("text", { x: LEFT + 4, y: y < TOP + 14 ? y + 11 : y - 4 }, label),
    ];
  }

  // A point stands for the rows since the point before it.
  span({ first, last, colour, isStrip }) {
    const x = Math.min(this.xs[Math.max(first - 1, 0)], this.xs[last] - 1);
    const [y, height] = isStrip ? [BOTTOM + 1, 4] : [TOP, BOTTOM - TOP];
    const opacity = isStrip ? 1 : 0.3;
    return svg("rect", { x, y, height, width: this.xs[last] - x, fill: colour, opacity });
  }

  trace({ values, sd, low, high, colour }, y) {
    const known = [...this.xs.keys()].filter((i) => Number.isFinite((values ?? low)[i]));
    if (!known.length) return [];
    const points = (level) => known.map((i) => `${this.xs[i]},${y(level(i))}`);
    const pen = { stroke: colour, fill: "none", "stroke-width": 1.4, "stroke-linecap": "round" };
    if (!values) {
      const within = (value) => Math.min(Math.max(y(value), TOP), BOTTOM);
      const strokes = known.map((i) => `M${this.xs[i]},${within(low[i])}V${within(high[i])}`);
      return [svg("path", { ...pen, d: strokes.join(""), "stroke-width": 1.8, opacity: 0.75 })];
    }
    const line = svg("path", { ...pen, d: `M${points((i) => values[i]).join("L")}h0` });
    if (!sd) return [line];
    const edge = (side) => points((i) => values[i] + side * 1.96 * (sd[i] || 0));
    const outline = [...edge(1), ...edge(-1).reverse()].join(" ");
    return [svg("polygon", { points: outline, fill: colour, opacity: 0.16 }), line];
  }
}
