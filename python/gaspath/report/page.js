// The fleet's ranking, and the engine that the address's fragment names.

const data = JSON.parse(document.getElementById("data").textContent);
const part = (id) => document.getElementById(id);

const PAGE_ROWS = 15;
const DAY = 864e5;
const LINE_COLOURS = ["#0b62a8", "#b85400", "#00795a", "#8e44ad"];
const STATUS_COLOURS = {
  missing: "#9aa7b4", spike: "#e6b400", bias: "#e0521b", drift: "#cc5fa5", stuck: "#6a4fd0",
  dead: "#222222", invalid: "#c40000", out_of_range: "#e6b400", no_answer: "#c40000",
  baseline: "#9aa7b4", poor_fit: "#e0521b", set_aside: "#6a4fd0",
};
// Above this share of an engine's rows, in %, a status is said in words.
const DOUBTS = {
  poor_fit: [5, "the model does not fit the readings, so go by the deviations more than by health"],
  set_aside: [10, "the readings were garbled or of no known phase, and were set aside"],
};
const MOST_TRENDS_RANKED = 4;
const colourOf = (status) => STATUS_COLOURS[status] ?? "#9aa7b4";
const spoken = (word) => word.replaceAll("_", " ");
const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);

const dateText = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");
const clock = data.time.is_date
  ? {
      format: (time) => dateText(time).replace(" 00:00:00", ""),
      tick: (time) => (time % DAY ? dateText(time).slice(11, 16) : dateText(time).slice(0, 10)),
      ticks: ([low, high], room) => {
        const unit = high - low > 2 * DAY ? DAY : 6e4;
        return ticks([low / unit, high / unit], 3 * room, 1).map((count) => count * unit);
      },
    }
  : {
      format: (time) => `${Number(time.toPrecision(12))}`,
      tick: (time) => `${time}`,
      ticks: (range, room) => ticks(range, (range[1] < 1e5 ? 5 : 3) * room),
    };

function bytesOf(text) {
  return new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// The inverse of `packed` in payload.py: one array for each column.
function unpack({ low, step, codes }) {
  const view = bytesOf(codes), length = view.byteLength / 2 / low.length;
  return low.map((origin, column) =>
    Float64Array.from({ length }, (_, i) => {
      const code = view.getUint16(2 * (column * length + i), true);
      return code === 0xffff ? NaN : origin + code * step[column];
    }));
}

function unpackTimes(text) {
  const view = bytesOf(text);
  return Float64Array.from({ length: view.byteLength / 8 }, (_, i) => view.getFloat64(8 * i, true));
}

const [lowest, highest] = extent(data.engines.map((engine) => engine.health), 0);

function heat(value) {
  const strength = (0.55 * Math.abs(value)) / Math.max(-lowest, highest);
  return `background: rgb(${value < 0 ? "224 82 27" : "46 125 200"} / ${strength})`;
}

const banded = (value, sd, digits) =>
  (Number.isFinite(value) ? `${fixed(value, digits)} \u00b1${fixed(1.96 * sd, digits)}` : "\u2013");
const isUnsure = (engine, k) => Math.abs(engine.health[k]) < 1.96 * engine.sd[k];

const marginColumn = data.hot_day && {
  title: `EGT margin\n${data.hot_day.unit}`, value: (engine) => engine.hot_day[0] ?? Infinity,
  rising: true, show: (engine) => banded(...engine.hot_day, 1),
  isAlert: ({ hot_day: [margin, sd] }) => margin !== null && margin < 1.96 * sd,
};

// Cruise is the steadier phase, and comes last.
const rankedTrends = [...data.deviations.entries()].filter(([, { phase }]) => phase === data.deviations.at(-1).phase);
const trendColumns = rankedTrends.length > MOST_TRENDS_RANKED ? [] : rankedTrends.map(([k, { name, unit, phase }]) => ({
  title: `${name} ${phase}\ntrend${unit ? `, ${unit}` : ""}`, value: (engine) => engine.trends[k],
  show: (engine) => fixed(engine.trends[k], decimalsFor(k)),
}));

function decimalsFor(k) {
  const largest = data.engines.reduce((most, engine) => Math.max(most, Math.abs(engine.trends[k])), 0);
  return Math.min(Math.max(2 - Math.floor(Math.log10(largest || 1)), 0), 6);
}

const columns = [
  { title: "Rank", value: (engine) => engine.rank, rising: true },
  {
    title: "Engine", value: (engine) => engine.name, rising: true, isText: true,
    show: (engine) => html("a", { href: address(engine) }, engine.name),
  },
  { title: `Last\n${data.time.name}`, value: (e) => e.last, show: (e) => clock.format(e.last) },
  ...(data.forecast ? forecastColumns(data) : []),
  ...(marginColumn ? [marginColumn] : []),
  { title: "Events", value: (engine) => engine.event_count, isAlert: () => true },
  { title: "Failed\nsensors", value: (engine) => engine.failed.join(", "), isText: true, isAlert: () => true },
  ...trendColumns,
  { title: "Wear\n%", value: (engine) => engine.wear, digits: 2 },
  ...data.health.map((name, k) => ({
    title: name.replace("_", "\n"), value: (engine) => engine.health[k], digits: 2, style: heat,
    rising: true, isUnsure: (engine) => isUnsure(engine, k),
  })),
  ...data.margins.map((margin, k) => ({
    title: `${margin.name}\n${margin.meaning.replace(" change", "")}`, value: (engine) => engine.margins[k],
    digits: 1, rising: true,
  })),
];

const view = { column: columns[0], rising: true, page: 0, chosen: null };
const collator = new Intl.Collator(undefined, { numeric: true });
const address = (engine) => `#engine=${encodeURIComponent(engine.name)}`;

function listed() {
  const text = part("search").value.trim().toLowerCase(), all = !part("attention").checked;
  const { value, isText } = view.column;
  const order = isText ? collator.compare : (a, b) => a - b;
  return data.engines
    .filter((engine) => engine.name.toLowerCase().includes(text))
    .filter((engine) => all || engine.event_count || engine.failed.length)
    .sort((a, b) => (view.rising ? 1 : -1) * order(value(a), value(b)));
}

function headingCell(column) {
  const button = html("button", {}, column.title);
  button.onclick = () => {
    const rising = view.column === column ? !view.rising : Boolean(column.rising);
    Object.assign(view, { column, rising, page: 0 });
    showRanking();
  };
  return html("th", { class: column.isText ? "text" : "" }, button);
}

function rankingCell(column, engine) {
  const value = column.value(engine);
  const text = column.digits ? fixed(value, column.digits) : `${value || ""}`;
  const unsure = column.isUnsure?.(engine);
  const classes = [column.isText && "text", column.isAlert?.(engine) && "alert", unsure && "unsure"];
  const attributes = { class: classes.filter(Boolean).join(" "), style: (!unsure && column.style?.(value)) || "" };
  if (column.isText) attributes.title = value;
  return html("td", attributes, column.show?.(engine) ?? text);
}

function showRanking() {
  const engines = listed(), first = view.page * PAGE_ROWS;
  const rows = engines.slice(first, first + PAGE_ROWS).map((engine) => {
    const cells = columns.map((column) => rankingCell(column, engine));
    const row = html("tr", { class: engine === view.chosen ? "chosen" : "" }, ...cells);
    row.onclick = () => (location.hash = address(engine));
    return row;
  });
  part("ranking").tBodies[0].replaceChildren(...rows);
  part("ranking").querySelectorAll("th").forEach((cell, k) => {
    cell.ariaSort = columns[k] !== view.column ? null : view.rising ? "ascending" : "descending";
  });
  part("page").textContent = rows.length
    ? `${first + 1}\u2013${first + rows.length} of ${engines.length}`
    : "No engine";
  part("previous").disabled = first === 0;
  part("next").disabled = first + PAGE_ROWS >= engines.length;
}

function spansOf(runs, isStrip) {
  return runs.map(([first, last, status]) => ({ first, last, colour: colourOf(status), isStrip }));
}

function healthPanels(engine, timeline) {
  const values = unpack(engine.series.health), sd = unpack(engine.series.sd);
  const edges = values.flatMap((column, k) =>
    [-1.96, 1.96].map((side) => column.map((value, i) => value + side * sd[k][i])));
  const range = extent([...values, ...edges], 0);
  return data.modules.map(({ name, parameters }) => timeline.panel({
    title: name, range, spans: spansOf(engine.model_runs, true),
    traces: parameters.map(([label, k], order) => ({
      values: values[k], sd: sd[k], colour: LINE_COLOURS[order % LINE_COLOURS.length],
      read: (i) => `${label} ${banded(values[k][i], sd[k][i], 2)}`,
    })),
  }));
}

// Rows of the other phase have no value, so a caption reads the last one that has.
function upTo(values, i) {
  while (i > 0 && !Number.isFinite(values[i])) i--;
  return i;
}

const dots = (values) => ({ low: values, high: values, colour: "#9aa7b4", read: () => "" });

function hotDayPanels(engine, timeline) {
  if (!data.hot_day) return [];
  if (engine.hot_day[0] === null) return [html("p", {}, "Not known.")];
  const [takeoffs, values, sd] = unpack(engine.series.hot_day), { name, unit, limit } = data.hot_day;
  const edges = [-1.96, 1.96].map((side) => values.map((value, i) => value + side * sd[i]));
  const read = (i) => banded(values[upTo(values, i)], sd[upTo(values, i)], 1);
  return [timeline.widened(3).panel({
    title: withUnit({ name: `${name} margin`, unit }), range: extent([bulk(takeoffs), values, ...edges.map(bulk)], 0),
    limit: `limit, ${limit} ${unit}`, spans: spansOf(engine.model_runs, true),
    traces: [dots(takeoffs), { values, sd, colour: LINE_COLOURS[0], read }],
  })];
}

function deviationPanels(engine, timeline) {
  const readings = unpack(engine.series.deviations), trends = unpack(engine.series.trends);
  return data.deviations.map((sensor, k) => timeline.panel({
    title: [withUnit(sensor), sensor.phase].filter(Boolean).join(", "),
    range: extent([bulk(readings[k]), trends[k]], 0),
    traces: [
      dots(readings[k]),
      { values: trends[k], colour: LINE_COLOURS[0], read: (i) => brief(trends[k][upTo(trends[k], i)]) },
    ],
  }));
}

function marginPanels(engine, timeline) {
  return unpack(engine.series.margins).map((values, k) => timeline.panel({
    title: `${data.margins[k].name}: ${data.margins[k].meaning}`, range: extent([values], 0),
    traces: [{ values, colour: LINE_COLOURS[0], read: (i) => brief(values[i]) }],
  }));
}

function sensorPanels(engine, timeline) {
  const low = unpack(engine.series.low), high = unpack(engine.series.high);
  return data.sensors.map((sensor, k) => {
    const runs = engine.sensor_runs[k];
    const read = (i) => {
      const status = runs.find(([first, last]) => first <= i && i <= last)?.[2] ?? "ok";
      return `${brief(-low[k][i] > high[k][i] ? low[k][i] : high[k][i])}, ${status}`;
    };
    return timeline.panel({
      title: withUnit(sensor), range: extent([low[k], high[k]], 0), spans: spansOf(runs, false),
      traces: [{ low: low[k], high: high[k], colour: "#34495e", read }],
    });
  });
}

function eventTable({ events, event_count: count }) {
  if (!count) return html("p", {}, "None found.");
  const when = (time) => (time === null ? "" : clock.format(time));
  const chance = (probability) => (probability === null ? "" : `${fixed(100 * probability, 0)} %`);
  const rivalsOf = ({ where, candidates, alternative, alternative_probability: probability }) =>
    [...new Set([alternative, ...(candidates ?? "").split(", ")])]
      .filter((cause) => cause && (cause === alternative || ![where, `${where}_bias`, `${where}_drift`].includes(cause)))
      .map((cause) => (cause === alternative ? `${cause} (${chance(probability)})` : cause));
  const row = (tag, texts) => html("tr", {}, ...texts.map((text) => html(tag, { class: "text" }, text)));
  const rows = events.map((event) => row("td", [
    when(event.onset), when(event.detected), when(event.ended), spoken(event.kind), event.where ?? "",
    event.size, chance(event.probability),
    rivalsOf(event).join(", "),
  ]));
  const headings = ["Onset", "Detected", "Ended", "What", "Where", "Size", "Probability", "Could also be"];
  const caption = count > events.length ? `The latest ${events.length} of ${count}` : "";
  return html("table", {}, html("caption", {}, caption), row("th", headings), ...rows);
}

function keyOf(shares) {
  return Object.entries(shares).map(([status, share]) => html("span", {},
    html("span", { class: "swatch", style: `background: ${colourOf(status)}` }),
    `${spoken(status)} ${Number(share.toPrecision(2))} % `));
}

function doubtsOf({ model_shares: shares }) {
  return Object.entries(DOUBTS)
    .filter(([status, [least]]) => shares[status] > least)
    .map(([status, [, meaning]]) => `In ${fixed(shares[status], 0)} % of the rows ${meaning}.`);
}

function showEngine(engine) {
  const times = unpackTimes(engine.series.times);
  const inModules = engine.events.filter((event) => !data.sensors.some(({ name }) => name === event.where));
  const timeline = new Timeline(times, clock, inModules.map((event) => event.onset ?? NaN));
  const span = `${data.time.name} ${clock.format(times[0])} to ${clock.format(engine.last)}`;
  const flagged = keyOf(engine.model_shares), readings = keyOf(engine.sensor_shares);
  part("engine").hidden = false;
  part("engine-name").textContent = `Engine ${engine.name}`;
  part("engine-facts").replaceChildren(
    `Rank ${engine.rank} of ${data.engines.length}; ${span}. `,
    flagged.length ? "Rows marked under the health charts: " : "", ...flagged);
  part("engine-doubt").textContent = doubtsOf(engine).join(" ");
  if (data.forecast) showForecast(engine);
  part("hot-day").replaceChildren(...hotDayPanels(engine, timeline));
  part("deviations").replaceChildren(...deviationPanels(engine, timeline));
  part("health").replaceChildren(...healthPanels(engine, timeline));
  part("events").replaceChildren(eventTable(engine));
  part("margins").replaceChildren(...marginPanels(engine, timeline));
  part("status-key").replaceChildren(
    readings.length ? "Flagged readings: " : "No reading is flagged.", ...readings);
  part("sensors").replaceChildren(...sensorPanels(engine, timeline));
  part("unseen").replaceChildren(...data.unseen[engine.unseen].map((text) => html("li", {}, text)));
}

function followAddress() {
  const name = new URLSearchParams(location.hash.slice(1)).get("engine");
  view.chosen = data.engines.find((engine) => engine.name === name) ?? data.engines[0];
  showRanking();
  if (view.chosen) showEngine(view.chosen);
}

function turnTo(page) {
  view.page = page;
  showRanking();
}

part("ranking").tHead.append(html("tr", {}, ...columns.map(headingCell)));
if (data.forecast) showRemovals(data.forecast.removals);
part("margins-part").hidden = !data.margins.length;
part("search").oninput = part("attention").onchange = () => turnTo(0);
part("previous").onclick = () => turnTo(view.page - 1);
part("next").onclick = () => turnTo(view.page + 1);
window.onhashchange = () => {
  followAddress();
  (part("engine").querySelector("figure") ?? part("engine")).scrollIntoView({ block: "nearest" });
};
followAddress();
