// Moves the still picture of player.html through the frames that frames.py made.
"use strict";

const player = document.getElementById("morning");
const film = JSON.parse(document.getElementById("frames").textContent);
const panels = [...player.querySelectorAll(".panel")];
const slider = player.querySelector("input");
const button = player.querySelector("button");
const lastFrame = film.clocks.length - 1;
const FRAME_MS = Math.min(Math.max(20000 / lastFrame, 40), 400);
let timer = null;
let untouched = true;

const fixed = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

function inWords(name, value) {
  const place = name.startsWith("queue ramp") ? "ramp" : "queue";
  if (name.startsWith("queue ")) return value >= 0.05 ? `${place} ${fixed(value, 2)} min` : "";
  if (name.startsWith("flow ")) return value ? fixed(value, 0) : "";
  if (!name.startsWith("toll ")) return fixed(value, 0);
  const { scale, before, after } = film.toll;
  const amount = before + fixed(Math.abs(value) * scale, 2) + after;
  return value ? `${value < 0 ? "reward" : "toll"} ${amount}` : "";
}

const chosen = (panel) => film.cases[panel.querySelector("select").value];

function drawPanel(panel, frame) {
  const shown = chosen(panel);
  const longest = Math.max(...panels.map((other) => chosen(other).longest));
  const at = (name) => shown.series[name]?.[frame] ?? 0;

  panel.querySelector("h3").textContent = shown.name;
  for (const text of panel.querySelectorAll("[data-text]")) {
    text.textContent = inWords(text.dataset.text, at(text.dataset.text));
  }
  for (const bar of panel.querySelectorAll("[data-bar]")) {
    bar.style.width = `${(100 * Math.abs(at(bar.dataset.bar))) / longest}%`;
  }
  for (const jam of panel.querySelectorAll("[data-jam]")) {
    jam.style.width = `${jam.dataset.length * at(jam.dataset.jam)}%`;
  }
  for (const road of panel.querySelectorAll("[data-road]")) {
    road.style.width = `${12 * shown.widths[road.dataset.road]}px`;
  }
}

function draw() {
  const clock = film.clocks[slider.valueAsNumber];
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
// For browsers whose style sheets cannot unfold a section on paper.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  unfolded.forEach((section) => (section.open = true));
});
addEventListener("afterprint", () => unfolded.forEach((section) => (section.open = false)));
player.classList.add("live");
draw();
