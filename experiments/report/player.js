// The report's animation of the road. It moves the still picture of player.html through the frames
// that frames.py made, and that module lists the series. Each of the two panels shows one case,
// which is a policy or a variant. An element's data- attribute says what it displays.
"use strict";

const player = document.getElementById("morning");
const film = JSON.parse(document.getElementById("frames").textContent);
const panels = [...player.querySelectorAll(".panel")];
const slider = player.querySelector("input");
const button = player.querySelector("button");
const lastFrame = film.clocks.length - 1;
// The whole peak plays in about 20 seconds, at between 40 and 400 milliseconds a frame.
const FRAME_MS = Math.min(Math.max(20000 / lastFrame, 40), 400);
const LEAST_WAIT_MIN = 0.05;
let timer = null;
// The page opens where the most vehicles queue. Unless the reader has moved from there, Play starts
// from the beginning.
let untouched = true;

const fixed = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });

// Return the text for one value of the named series. A queue, flow or toll of nothing has none.
function inWords(name, value) {
  if (name.startsWith("queue ")) {
    const place = name.startsWith("queue ramp") ? "ramp" : "queue";
    return value >= LEAST_WAIT_MIN ? `${place} ${fixed(value, 1)} min` : "";
  }
  if (name.startsWith("flow ")) {
    return value ? fixed(value, 0) : "";
  }
  if (name.startsWith("toll ")) {
    const { scale, before, after } = film.toll;
    const amount = before + fixed(Math.abs(value) * scale, 2) + after;
    const entry = name.startsWith("toll ramp") ? "entry " : "";
    return value ? `${entry}${value < 0 ? "reward" : "toll"} ${amount}` : "";
  }
  return fixed(value, name === "jammed" ? 1 : 0);
}

const chosenCase = (panel) => film.cases[panel.querySelector("select").value];

function drawPanel(panel, frame) {
  const shown = chosenCase(panel);
  // Both panels draw their bars on one scale.
  const longest = Math.max(...panels.map((other) => chosenCase(other).longest));
  // A series that is always 0 is left out of the data.
  const valueNow = (name) => shown.series[name]?.[frame] ?? 0;

  panel.querySelector("h3").textContent = shown.name;
  for (const text of panel.querySelectorAll("[data-text]")) {
    text.textContent = inWords(text.dataset.text, valueNow(text.dataset.text));
  }
  for (const bar of panel.querySelectorAll("[data-bar]")) {
    bar.style.width = `${(100 * Math.abs(valueNow(bar.dataset.bar))) / longest}%`;
  }
  for (const jam of panel.querySelectorAll("[data-jam]")) {
    jam.style.height = `${valueNow(jam.dataset.jam)}%`;
  }
  for (const road of panel.querySelectorAll("[data-road]")) {
    road.style.width = `${shown.widths[road.dataset.road]}%`;
  }
  for (const open of panel.querySelectorAll("[data-closed]")) {
    open.style.width = `${100 - valueNow(open.dataset.closed)}%`;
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

// Open the folded sections for printing, as some browsers cannot do that from the style sheet.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open])")];
  unfolded.forEach((section) => (section.open = true));
});
addEventListener("afterprint", () => unfolded.forEach((section) => (section.open = false)));

player.classList.add("live");
draw();
