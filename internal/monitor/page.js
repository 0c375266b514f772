// All that the server sends goes into the page through setText, and so stays text.

const pauseMs = 1000;
const figuresPatienceMs = 4000;
const templatesPatienceMs = 9000;
const chartSeconds = 60;

const byId = (id) => document.getElementById(id);

// Text that has not changed is left alone, so that it can be selected.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
  node.hidden = !text;
}

// fill gives parent one child for each item, and keeps the children that it has.
function fill(parent, items, create, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, i) => update(parent.children[i] ?? parent.appendChild(create()), item));
}

function element(tag, className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

const number = (n, digits = 0) => n.toLocaleString("en", { maximumFractionDigits: digits });
const percent = (share) => (Number.isFinite(share) ? `${number(Math.floor(1000 * share) / 10, 1)}%` : "–");

function bytes(n) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  for (; n >= 1024 && units.length > 1; n /= 1024) units.shift();
  return `${number(n, units[0] === "B" ? 0 : 1)} ${units[0]}`;
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}

// readings are those of the last minute, with no restart or silence between them.
let readings = [];
let lastHeard;

// series returns how a figure changed between readings. A value is NaN where that
// cannot be told: no lookup was made, or the totals were reset.
function series({ label, kind }) {
  const find = (reading) => reading.figures.find((figure) => figure.label === label) ?? {};
  return readings.slice(1).map((reading, i) => {
    const [before, after] = [find(readings[i]), find(reading)];
    const gain = after.value - before.value;
    const base = kind === "ratio" ? after.of - before.of : reading.uptime - readings[i].uptime;
    return { age: readings.at(-1).uptime - reading.uptime, value: gain >= 0 && base > 0 ? gain / base : NaN };
  });
}

function newChart() {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  svg.append(path);
  return element("div", "tile", element("div", "label"), element("div", "value"), element("div", "note"), svg);
}

function showChart(tile, figure) {
  const [label, value, note, svg] = tile.children;
  const points = series(figure);
  const now = points.at(-1)?.value ?? NaN;
  const amount = figure.kind === "byte-rate" ? bytes : number;
  const isRatio = figure.kind === "ratio";
  const overall = isRatio ? figure.of > 0 && `${percent(figure.value / figure.of)} overall.` : `${amount(figure.value)} in all.`;
  setText(label, figure.label);
  setText(value, isRatio || Number.isNaN(now) ? percent(now) : `${amount(now)}/s`);
  setText(note, [overall, figure.note].filter(Boolean).join(" "));

  const top = isRatio ? 1 : 1.1 * Math.max(1, ...points.map((point) => point.value || 0));
  const span = Math.max(points[0]?.age ?? 0, 1);
  const steps = points.map(({ age, value }, i) => {
    if (Number.isNaN(value)) return "";
    const place = `${1 - age / span} ${1 - Math.min(value / top, 1)}`;
    return points[i - 1]?.value >= 0 ? `L${place}` : `M${place}h0`;
  });
  svg.firstChild.setAttribute("d", steps.join(""));
}

const newLevel = () =>
  element("div", "tile", element("div", "label"), element("div", "value"), element("div", "meter", element("div")), element("div", "note"));

function showLevel(tile, figure) {
  const [label, value, meter, note] = tile.children;
  const { started, uptime } = readings.at(-1);
  const limit = figure.of > 0 && `Of ${bytes(figure.of)}.`;
  const age = figure.kind === "event" && figure.value > 0 && `${duration(started / 1000 + uptime - figure.value)} ago.`;
  tile.classList.toggle("bad", Boolean(figure.bad));
  setText(label, figure.label);
  setText(value, figure.text || (figure.kind === "bytes" ? bytes : number)(figure.value));
  setText(note, [limit, age, figure.note].filter(Boolean).join(" "));
  meter.hidden = !limit;
  if (limit) meter.firstChild.style.width = percent(Math.min(figure.value / figure.of, 1));
}

function stateOf({ alarms, trouble, figures }) {
  if (alarms) return "Integrity alarm";
  if (trouble) return "Unhealthy";
  return figures.some((figure) => figure.bad) ? "Needs attention" : "Healthy";
}

function showState(name, state) {
  setText(byId("state"), state);
  byId("state").classList.toggle("bad", state !== "Healthy");
  document.title = `${state} · Cloakroom ${name}`;
}

function showReading(reading) {
  reading.figures ??= [];
  readings = readings.filter((old) => old.started === reading.started && reading.uptime - old.uptime <= chartSeconds);
  readings.push(reading);
  lastHeard = new Date();
  document.body.classList.remove("silent");
  showState(reading.name, stateOf(reading));
  setText(byId("silence"), "");
  setText(byId("name"), reading.name);
  setText(byId("uptime"), `Up for ${duration(reading.uptime)}`);
  setText(byId("alarm"), reading.alarms ? "Data on the untrusted side was changed, rolled back or lost. The server's log says more." : "");
  setText(byId("trouble"), reading.trouble && `The health check fails: ${reading.trouble}`);
  setText(byId("note"), reading.note);

  const isChart = (figure) => ["ratio", "rate", "byte-rate"].includes(figure.kind);
  const levels = reading.figures.filter((figure) => !isChart(figure));
  if (reading.alarms !== null) {
    levels.unshift({ label: "Integrity alarms", value: reading.alarms, bad: reading.alarms > 0, note: "Since the start." });
  }
  fill(byId("charts"), reading.figures.filter(isChart), newChart, showChart);
  fill(byId("levels"), levels, newLevel, showLevel);
  byId("sql").hidden = !reading.has_templates;
}

function showSilence() {
  readings = [];
  document.body.classList.add("silent");
  showState(byId("name").textContent, "No answer");
  const since = lastHeard ? ` What you see is from ${lastHeard.toLocaleString()}.` : "";
  setText(byId("silence"), `The server does not answer.${since} This page keeps trying.`);
}

const showList = (list, items) => fill(list, items ?? [], () => element("li"), setText);
const newTemplate = () => element("div", "template", element("code"), element("div", "note"), element("ul"));

function showTemplate(card, { sql, hits, misses, refusal, reveals }) {
  const [code, note, list] = card.children;
  const counts = `Hit ratio ${percent(hits / (hits + misses))} · hits ${number(hits)} · misses ${number(misses)}`;
  setText(code, sql);
  setText(note, refusal ? `Not cached: ${refusal}` : counts);
  showList(list, reveals);
}

function showTemplates({ list, always, notes }) {
  fill(byId("templates"), list ?? [], newTemplate, showTemplate);
  setText(byId("sql-notes"), (notes ?? []).join(" "));
  showList(byId("always").lastChild, always);
  byId("always").hidden = !always;
}

// poll gives up on an answer after a while, so a server that hangs counts as silent.
async function poll(path, patienceMs, wanted, show, fail) {
  for (;;) {
    if (wanted()) {
      await fetch(path, { signal: AbortSignal.timeout(patienceMs) })
        .then((response) => (response.ok ? response.json() : Promise.reject()))
        .then(show)
        .catch(fail);
    }
    await new Promise((resume) => setTimeout(resume, pauseMs));
  }
}

poll("page/figures", figuresPatienceMs, () => true, showReading, showSilence);
poll("page/templates", templatesPatienceMs, () => readings.at(-1)?.has_templates, showTemplates, () =>
  setText(byId("sql-notes"), "This list could not be renewed."),
);
