// Forecasts: each engine's fan to its limits, and the removals that the fleet can expect.

const FAN_COLOUR = "#b85400", PAST_COLOUR = "#0b62a8";
const FORECAST_DOUBTS = {
  short_history: "Its history is short, so this forecast rests mostly on the fleet.",
  unlike_fleet: "It wears unlike the other engines, so look at its readings before you trust this forecast.",
  no_data: "It has no row to forecast from.",
};

const wholeFlights = (count) => (count === null ? "\u221e" : Math.round(count).toLocaleString("en"));
const dayText = (time) => (time === null ? "\u2013" : new Date(time).toISOString().slice(0, 10));
const flightClock = {
  format: (flight) => `flight ${wholeFlights(flight)}`,
  tick: (flight) => `${flight}`,
  ticks: (range, room) => ticks(range, 4 * room, 1),
};

// A timeline with two more kinds of trace: {values, from, to} is a fan, and {level, label} a limit.
class FanTimeline extends Timeline {
  trace(trace, y) {
    if (trace.label) return this.limit(trace.label, y(trace.level));
    if (!trace.from) return super.trace(trace, y);
    const within = (value) => Math.min(Math.max(y(value), TOP), BOTTOM);
    const known = [...this.xs.keys()].filter((i) => Number.isFinite(trace.values[i]));
    const edge = (values) => known.map((i) => `${this.xs[i]},${within(values[i])}`);
    const outline = [...edge(trace.from), ...edge(trace.to).reverse()].join(" ");
    const inView = trace.values.map((value) => (within(value) === y(value) ? value : NaN));
    return [
      svg("polygon", { class: "fan", points: outline, fill: trace.colour, opacity: 0.18 }),
      ...super.trace({ values: inView, colour: trace.colour }, y),
    ];
  }
}

function forecastColumns({ time, forecast, engines }) {
  const left = (engine, k) => engine.forecast.left?.[k] ?? Number.MAX_VALUE;
  const shown = (text) => (engine) => (engine.forecast.left ? text(engine.forecast) : "\u2013");
  const hasRivals = new Set(engines.map((engine) => engine.forecast.first?.[0])).size > 1;
  return [
    {
      title: "Flights\nleft", value: (engine) => left(engine, 0), rising: true,
      show: shown(({ left, status }) => `${wholeFlights(left[0])}${status === "ok" ? "" : " ?"}`),
      isUnsure: (engine) => engine.forecast.status !== "ok",
    },
    {
      title: "90 %\ninterval", value: (engine) => left(engine, 1), rising: true,
      show: shown(({ left }) => `${wholeFlights(left[1])}\u2013${wholeFlights(left[2])}`),
    },
    time.is_date && {
      title: "Date", value: (engine) => engine.forecast.dates?.[0] ?? Number.MAX_VALUE, rising: true,
      show: shown(({ dates }) => dayText(dates[0])),
    },
    (hasRivals || forecast.limits.length > 1) && {
      title: "First\nend", value: (engine) => engine.forecast.first?.[0] ?? "", isText: true, rising: true,
    },
  ].filter(Boolean);
}

function flightsAhead({ age, reach, ended }) {
  return ended.map((_, i) => age + (reach * i) / (ended.length - 1));
}

function fanPanel(limit, { past, fan, washes }, forecast) {
  const [flights, values] = unpack(past), [median, from, to] = unpack(fan);
  const timeline = new FanTimeline([...flights, ...flightsAhead(forecast)], flightClock, washes, 2 * WIDTH);
  const later = (series) => [...Array.from(flights, () => NaN), ...series];
  const history = limit.is_estimate ? { values, colour: PAST_COLOUR } : { low: values, high: values, colour: "#9aa7b4" };
  const [low, high] = extent([bulk(values), [from[0], to[0]]], limit.value), margin = (high - low) / 4;
  const read = (i, k = i - flights.length) =>
    (k < 0 ? brief(values[i]) : `${brief(median[k])} (${brief(from[k])} to ${brief(to[k])})`);
  return timeline.panel({
    title: withUnit(limit),
    range: [low - (limit.value === low ? margin : 0), high + (limit.value === high ? margin : 0)],
    traces: [
      { ...history, read: () => "" },
      { values: later(median), from: later(from), to: later(to), colour: FAN_COLOUR, read },
      { level: limit.value, label: "limit", read: () => "" },
    ],
  });
}

function chancePanel(forecast) {
  const values = forecast.ended;
  return new Timeline(flightsAhead(forecast), flightClock, [], 2 * WIDTH).panel({
    title: "Chance of removal by this flight (%)", range: [0, 100],
    traces: [{ values, colour: FAN_COLOUR, read: (i) => fixed(values[i], 0) }],
  });
}

function washTable(limits, fans) {
  const row = (tag, texts) => html("tr", {}, ...texts.map((text) => html(tag, { class: "text" }, text)));
  const rows = limits.flatMap((limit, k) => (fans[k]?.recovered ?? []).map(({ flight, date, change, sd }) => row("td", [
    `${flightClock.format(flight)}${date === null ? "" : `, ${dayText(date)}`}`, withUnit(limit),
    `${change > 0 ? "+" : ""}${brief(change)} \u00b1${brief(1.96 * sd)}`,
  ])));
  return rows.length ? [html("table", {}, row("th", ["Wash", "Of", "Recovered, with its 95 % band"]), ...rows)] : [];
}

function showForecast({ forecast }) {
  const { left, dates, first, fans = [] } = forecast, { limits } = data.forecast;
  const when = dates?.[1] ? `, or ${dayText(dates[0])} (${dayText(dates[1])} to ${dayText(dates[2])})` : "";
  part("forecast-facts").textContent = left
    ? `${wholeFlights(left[0])} flights left (${wholeFlights(left[1])} to ${wholeFlights(left[2])})${when}. `
      + `The likeliest end is ${first[0]}, at ${fixed(100 * first[1], 0)} %.`
    : "";
  part("forecast-doubt").textContent = FORECAST_DOUBTS[forecast.status] ?? "";
  part("fans").replaceChildren(
    ...fans.flatMap((fan, k) => (fan ? [fanPanel(limits[k], fan, forecast)] : [])),
    ...(left ? [chancePanel(forecast)] : []));
  part("washes").replaceChildren(...washTable(limits, fans));
}

function showRemovals({ by, labels, counts }) {
  const width = 4 * WIDTH, step = (width - LEFT) / counts.length, bottom = 96;
  const y = scale([0, Math.max(...counts, 0.5)], bottom, TOP + 10);
  const text = (i, height, words) => svg("text", { x: LEFT + step * (i + 0.45), y: height, "text-anchor": "middle" }, words);
  const bars = counts.flatMap((count, i) => [
    svg("rect", { x: LEFT + step * i, y: y(count), width: 0.9 * step, height: bottom - y(count), fill: FAN_COLOUR, opacity: 0.7 }),
    text(i, y(count) - 3, count < 0.05 ? "" : fixed(count, 1)),
    text(i, bottom + 13, i % 2 && by === "month" ? "" : labels[i]),
  ]);
  const title = by === "month" ? "Expected removals by month, the overdue in the first" : `Expected removals in each ${by}, up to so many from now`;
  const picture = svg("svg", { viewBox: `0 0 ${width} ${bottom + 18}`, role: "img", "aria-label": title }, ...bars);
  part("removals").replaceChildren(html("figcaption", {}, html("b", {}, title)), picture);
}
