// The charts. All share one span of time and one cursor. Text from the run is only ever drawn or
// set as text, never parsed as markup.
"use strict";

const run = JSON.parse(document.getElementById("data").textContent);

function unpack(text, Type = Float32Array) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// A signal has the least and the greatest value of each bucket of samples.
const times = unpack(run.times, Float64Array);
const signals = run.signals.map(([low, high]) => {
  const least = unpack(low);
  return { low: least, high: high ? unpack(high) : least };
});
const whole = [times[0], Math.max(run.end, times[0] + 1e-6)];
const view = { span: whole, cursor: run.cursor, selection: null, painters: [] };
const MARGIN = { left: 52, right: 8, top: 6, bottom: 20 };

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const short = (value, digits = 4) => (isNaN(value) ? "–" : String(+value.toPrecision(digits)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function bucketAt(time) {
  let [low, high] = [0, times.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (times[middle] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length: length || 0 }, (_, index) => (first + index) * step);
}

function label(value) {
  const size = Math.abs(value);
  const rounded = +value.toPrecision(9);
  return size && (size < 1e-4 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

function prepare(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  pen.lineJoin = "round";
  return [pen, width, height];
}

function stroke(pen, points, name, width = 1, dashes = []) {
  pen.beginPath();
  points.forEach((point) => pen.lineTo(point[0], point[1]));
  pen.strokeStyle = colour(name);
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.stroke();
}

// [x, least, greatest] for each pixel column, so that no spike falls between two.
function columns(low, high, x) {
  const found = [];
  const last = Math.min(bucketAt(view.span[1]) + 1, times.length - 1);
  for (let index = bucketAt(view.span[0]); index <= last; index++) {
    if (!isFinite(low[index] + high[index])) continue;
    const [at, before] = [x(times[index]), found[found.length - 1]];
    if (before && at - before[0] < 0.5) {
      before[1] = Math.min(before[1], low[index]);
      before[2] = Math.max(before[2], high[index]);
    } else found.push([at, low[index], high[index]]);
  }
  return found;
}

// Shows at most five decades of a line. A band from zero goes on below them.
function takeLogarithms(traces) {
  const peak = Math.max(...traces.at(-1).columns.map((column) => column[2]), 1e-30);
  for (const trace of traces) {
    const floor = peak * (trace.style === "band" ? 1e-30 : 1e-5);
    const log = (value) => Math.log10(Math.max(value, floor));
    trace.columns = trace.columns.map(([at, least, greatest]) => [at, log(least), log(greatest)]);
  }
}

// Lines set the range. Limits and bands widen it only as far as leaves the lines readable.
function range(chart, traces) {
  let [low, high] = [chart.scale === "from zero" ? 0 : Infinity, -Infinity];
  for (const trace of traces.filter((trace) => trace.style !== "band")) {
    for (const [, least, greatest] of trace.columns) {
      [low, high] = [Math.min(low, least), Math.max(high, greatest)];
    }
  }
  if (low > high) return [0, 1];
  const size = Math.max(high - low, 1e-3 * Math.abs(high)) || 1;
  const edge = ({ columns }, side, part) =>
    columns.map((column) => column[side]).sort((a, b) => a - b)[Math.floor(part * columns.length)];
  const edges = traces
    .filter((trace) => trace.style === "band" && trace.columns.length)
    .flatMap((trace) => [edge(trace, 1, 0.03), edge(trace, 2, 0.97)]);
  const near = [...chart.limits, ...edges].filter(
    (value) => value > low - 3 * size && value < high + 3 * size,
  );
  [low, high] = [Math.min(low, ...near), Math.max(high, ...near)];
  const padding = 0.07 * Math.max(high - low, size);
  return [low - padding, high + padding];
}

function plot(canvas, chart) {
  const [pen, width, height] = prepare(canvas);
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const [start, end] = view.span;
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const traces = chart.traces.map(({ style, low, high }) => ({
    style,
    columns: columns(signals[low].low, signals[high].high, x),
  }));
  if (chart.scale === "log") takeLogarithms(traces);
  const [low, high] = range(chart, traces);
  const y = (value) => clamp(bottom - ((value - low) / (high - low)) * (bottom - top), -1e4, 1e4);

  pen.fillStyle = colour("muted");
  pen.textAlign = "right";
  const isLog = chart.scale === "log";
  for (const value of ticks(low, high, isLog ? Math.min(5, high - low) : 5)) {
    stroke(pen, [[left, y(value)], [right, y(value)]], "rule");
    pen.fillText(label(isLog ? 10 ** value : value), left - 6, y(value) + 4, left - 6);
  }
  pen.textAlign = "center";
  for (const time of ticks(start, end, (right - left) / 55)) {
    pen.fillText(`${label(time)} s`, Math.min(x(time), width - 14), height - 5);
  }

  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  if (chart.shaded) {
    const marks = columns(signals[run.intervention].low, signals[run.intervention].high, x);
    pen.beginPath();
    marks.forEach(([at, , size], index) => {
      if (size > 0) pen.rect(at, top, Math.max((marks[index + 1]?.[0] ?? at) - at, 1), height);
    });
    pen.fillStyle = colour("shade");
    pen.fill();
  }
  for (const { style, columns } of traces) {
    const upper = columns.map(([at, , greatest]) => [at, y(greatest)]);
    const lower = columns.map(([at, least]) => [at, y(least)]).reverse();
    stroke(pen, [...upper, ...lower], style, style === "truth" ? 2.2 : 1.1);
    pen.fillStyle = colour(style);
    pen.fill();
  }
  for (const limit of chart.limits) {
    stroke(pen, [[left, y(limit)], [right, y(limit)]], "limit", 1.2, [5, 4]);
    if (limit < low || limit > high) {
      const [arrow, at] = limit > high ? ["↑", top + 10] : ["↓", bottom - 3];
      [pen.fillStyle, pen.strokeStyle] = [colour("limit"), colour("card")];
      [pen.textAlign, pen.lineWidth] = ["right", 3];
      pen.setLineDash([]);
      pen.strokeText(`${arrow} ${short(limit)}`, right - 2, at);
      pen.fillText(`${arrow} ${short(limit)}`, right - 2, at);
    }
  }
  pen.restore();
  return x;
}

function addChart(figure, index) {
  const chart = run.charts[index];
  const [canvas, readout] = [figure.querySelector("canvas"), figure.querySelector("output")];
  const lines = chart.traces.filter((trace) => trace.style !== "band");
  let picture, x, drawnFor;

  view.painters.push(() => {
    if (!canvas.clientWidth) return;
    const wanted = [view.span, canvas.clientWidth, devicePixelRatio, colour("ink")].join();
    const pen = canvas.getContext("2d");
    if (wanted !== drawnFor) {
      [x, drawnFor] = [plot(canvas, chart), wanted];
      picture = picture ?? document.createElement("canvas");
      [picture.width, picture.height] = [canvas.width, canvas.height];
      picture.getContext("2d").drawImage(canvas, 0, 0);
    }
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    pen.clearRect(0, 0, width, height);
    pen.drawImage(picture, 0, 0, width, height);
    const [at, bottom] = [x(view.cursor), height - MARGIN.bottom];
    stroke(pen, [[at, MARGIN.top], [at, bottom]], "muted");
    if (view.selection) {
      const [from, to] = view.selection.map(x);
      pen.fillStyle = colour("band");
      pen.fillRect(from, MARGIN.top, to - from, bottom - MARGIN.top);
    }
    const bucket = bucketAt(view.cursor);
    const farthest = ({ low, high }) => (-low[bucket] > high[bucket] ? low : high)[bucket];
    const pick = (signal) => (chart.lowest ? signal.low[bucket] : farthest(signal));
    readout.textContent = lines.map((line) => short(pick(signals[line.low]))).join("  |  ");
  });

  const timeAt = (event) => {
    const part = (event.offsetX - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right);
    return view.span[0] + clamp(part, 0, 1) * (view.span[1] - view.span[0]);
  };
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    view.selection = [timeAt(event), timeAt(event)];
  };
  canvas.onpointermove = (event) => {
    if (view.selection) view.selection[1] = timeAt(event);
    moveCursor(timeAt(event));
  };
  canvas.onpointerup = () => {
    const [from, to] = (view.selection ?? [0, 0]).sort((a, b) => a - b);
    view.selection = null;
    zoom(x(to) - x(from) > 4 ? [from, to] : view.span);
  };
  canvas.onpointercancel = () => (view.selection = null);
  canvas.ondblclick = () => zoom(whole);
}

const [playButton, resetButton, slider, clock] = ["play", "reset", "slider", "clock"].map((name) =>
  document.getElementById(name),
);

function paint() {
  slider.value = (view.cursor - view.span[0]) / (view.span[1] - view.span[0]);
  clock.textContent = `${view.cursor.toFixed(3)} s`;
  resetButton.disabled = view.span === whole;
  view.painters.forEach((painter) => painter());
}

function moveCursor(time) {
  view.cursor = clamp(time, ...view.span);
  paint();
}

function zoom(span) {
  if (span[1] - span[0] >= 1e-6 || span === whole) view.span = span;
  moveCursor(view.cursor);
}

// Plays in real time, or faster where that would take more than a minute.
let frame = null;
function play(before) {
  frame = requestAnimationFrame((now) => {
    const [start, end] = view.span;
    const next = view.cursor + ((now - (before ?? now)) / 1000) * Math.max(1, (end - start) / 60);
    moveCursor(next > end ? start : next);
    play(now);
  });
}

playButton.onclick = () => {
  if (frame === null) play();
  else frame = cancelAnimationFrame(frame) ?? null;
  playButton.textContent = frame === null ? "Play" : "Pause";
};
resetButton.onclick = () => zoom(whole);
slider.oninput = () => moveCursor(view.span[0] + slider.value * (view.span[1] - view.span[0]));
for (const link of document.querySelectorAll("a[data-start]")) {
  link.onclick = (event) => {
    event.preventDefault();
    const [start, end] = [+link.dataset.start, +link.dataset.end];
    const room = Math.max((end - start) / 2, (whole[1] - whole[0]) / 100);
    view.cursor = start;
    zoom([Math.max(start - room, whole[0]), Math.min(end + room, whole[1])]);
  };
}
document.querySelectorAll("figure.chart").forEach(addChart);
addEventListener("resize", paint);
matchMedia("(prefers-color-scheme: dark)").onchange = paint;
paint();
