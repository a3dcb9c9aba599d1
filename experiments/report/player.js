// Moves the still picture of player.html through the frames that morning.py made.
"use strict";

const player = document.getElementById("morning");
const morning = JSON.parse(document.getElementById("frames").textContent);
const panels = [...player.querySelectorAll(".panel")];
const slider = player.querySelector("input");
const button = player.querySelector("button");
const lastFrame = morning.clocks.length - 1;
const FRAME_MS = Math.min(Math.max(20000 / lastFrame, 40), 400);
let timer = null;
let untouched = true;

const fixed = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

function inWords(name, value) {
  if (name.startsWith("queue ")) return value >= 0.05 ? `${fixed(value, 2)} min` : "";
  if (!name.startsWith("toll ")) return fixed(value, 0);
  const { scale, before, after } = morning.toll;
  const amount = before + fixed(Math.abs(value) * scale, 2) + after;
  return value ? `${value < 0 ? "reward" : "toll"} ${amount}` : "";
}

const chosen = (panel) => morning.cases[panel.querySelector("select").value];
const highest = (key) => Math.max(...panels.map((panel) => chosen(panel)[key]));

function drawPanel(panel, frame) {
  const [shown, longest, fastest] = [chosen(panel), highest("longest"), highest("fastest")];
  const at = (name) => shown.series[name]?.[frame] ?? 0;
  const each = (selector, change) => panel.querySelectorAll(selector).forEach(change);
  const percent = (minutes) => `${(100 * Math.abs(minutes)) / longest}%`;

  panel.querySelector("h3").textContent = shown.name;
  each("[data-text]", (it) => (it.textContent = inWords(it.dataset.text, at(it.dataset.text))));
  each("[data-bar]", (it) => {
    const length = Math.abs(at(it.dataset.bar)) + at(it.dataset.after);
    it.setAttribute("width", percent(length));
    // A ramp's bars grow leftward, back from the road.
    if (it.dataset.bar.includes("ramp")) it.setAttribute("x", percent(longest - length));
  });
  each("[data-flow]", (it) =>
    it.setAttribute("stroke-width", 0.5 + (9 * at(it.dataset.flow)) / fastest),
  );
  each("[data-road]", (it) => it.setAttribute("stroke-width", 14 * shown.widths[it.dataset.road]));
}

function draw() {
  const clock = morning.clocks[slider.valueAsNumber];
  document.getElementById("clock").textContent = clock;
  slider.setAttribute("aria-valuetext", clock);
  panels.forEach((panel) => drawPanel(panel, slider.valueAsNumber));
}

function pause() {
  clearInterval(timer);
  timer = null;
  untouched = false;
  button.textContent = "Play";
}

function play() {
  if (untouched || slider.valueAsNumber === lastFrame) slider.value = 0;
  button.textContent = "Pause";
  timer = setInterval(() => {
    slider.stepUp();
    draw();
    if (slider.valueAsNumber === lastFrame) pause();
  }, FRAME_MS);
  draw();
}

button.addEventListener("click", () => (timer ? pause() : play()));
slider.addEventListener("input", pause);
player.addEventListener("input", draw);
player.addEventListener("change", draw);
player.classList.add("live");
draw();
