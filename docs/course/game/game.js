// Shows the states in levels.js. The protocol is not here: a move only follows an edge.
"use strict";

/** The place of the level in LEVELS. */
let levelNumber = 0;
/** The thread of each move so far, from 0. */
let moves = [];
/** Whether this level's hint in words has been shown. Later hints give the next move. */
let hasHinted = false;

const byId = (id) => document.getElementById(id);
const level = () => LEVELS[levelNumber];

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Unpacks a state. The lab's tests/lab/game.rs packs it. */
function stateAt(place) {
  const { states, pool } = level();
  const [memory, threads, edges, fault] = states[place];
  return {
    memory: pool[memory],
    threads: threads.map((thread) => {
      const [status, call, op, code, logs] = pool[thread];
      const [seen, fields] = pool[logs];
      return { status, call, op, seen, fields, code: code ? pool[code[0]] : [], line: code?.[1] };
    }),
    edges: edges.map((edge) => edge && { to: edge[0], deed: pool[edge[1]] }),
    fault: fault === null ? null : pool[fault],
  };
}

/** The states that the moves lead through, from the start. It stops at a move that is not possible. */
function path() {
  const states = [{ place: 0, ...stateAt(0) }];
  for (const thread of moves) {
    const edge = states.at(-1).edges[thread];
    if (!edge) break;
    states.push({ place: edge.to, ...stateAt(edge.to) });
  }
  return states;
}

/** The moves of a shortest win from a state, or null if there is none. */
function wayToWin(start) {
  const ways = new Map([[start, []]]);
  for (const [place, way] of ways) {
    const { edges, fault } = stateAt(place);
    if (fault) return way;
    edges.forEach((edge, thread) => {
      if (edge && !ways.has(edge.to)) ways.set(edge.to, [...way, thread]);
    });
  }
  return null;
}

function codeLine(text, className = "", sign = "") {
  const line = element("span", className, sign + text.trimStart());
  line.style.setProperty("--indent", Math.max(0, text.search(/\S/)) / 2);
  return line;
}

function drawThread(thread, number) {
  const hasEnded = thread.code.length === 0;
  const program = level().programs[number];
  const lines = program.at(-1) === "abort" ? program : [...program, "commit"];
  const items = lines.map((text) => element("li", "", text));
  if (!hasEnded && thread.call !== "begin") items[thread.op ?? program.length].ariaCurrent = "step";

  const fields = [["has read", thread.seen || "nothing"], ...thread.fields];
  const logs = fields.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
  const code = thread.code.map((text) => codeLine(text));
  if (!hasEnded) code[thread.line].ariaCurrent = "step";

  const status = hasEnded ? thread.status : `${thread.status}, in ${thread.call}`;
  return element("section", `thread t${number + 1}`,
    element("h2", "", `T${number + 1} `, element("span", "", status)),
    element("ol", "program", ...items),
    element("dl", "logs", ...logs),
    element("pre", "", ...code));
}

function say(text, isWon = false) {
  byId("message").textContent = text;
  byId("message").className = isWon ? "won" : "";
}

function drawBrief() {
  byId("level").value = levelNumber;
  for (const id of ["story", "goal", "stage"]) byId(id).textContent = level()[id];
  const kinds = { "+": "added", "-": "removed" };
  byId("diff").replaceChildren(...level().diff.map((line) =>
    line === "@@" ? codeLine("⋮") : codeLine(line.slice(9), kinds[line[0]], `${line[0]} `)));
}

function draw() {
  const states = path();
  moves.length = states.length - 1;
  const [now, before] = [states.at(-1), states.at(-2)];
  drawBrief();

  const usesY = /\by\b/.test(level().programs);
  byId("memory").replaceChildren(...level().names.flatMap((name, at) => {
    if (name.startsWith("y.") && !usesY) return [];
    const hasChanged = before && before.memory[at] !== now.memory[at];
    return element("div", hasChanged ? "changed" : "", element("dt", "", name), element("dd", "", now.memory[at]));
  }));
  byId("threads").replaceChildren(...now.threads.map(drawThread));
  for (const line of document.querySelectorAll(".thread pre [aria-current]")) {
    const box = line.parentElement;
    box.scrollTop = line.offsetTop - (box.clientHeight - line.offsetHeight) / 2;
  }
  const steps = moves.map((thread, at) => element("li", `t${thread + 1}`,
    element("b", "", `T${thread + 1}`), ` ${states[at].edges[thread].deed}`));
  byId("steps").replaceChildren(...steps);

  // These buttons are not `disabled`, which would take the keyboard's focus away.
  now.edges.forEach((edge, thread) => (byId(`step${thread + 1}`).ariaDisabled = !edge));
  byId("undo").ariaDisabled = byId("restart").ariaDisabled = moves.length === 0;

  if (now.fault) say(`You broke it. ${now.fault} ${level().reason}`, true);
  else if (!now.edges.some(Boolean)) say("Both have ended, and nothing went wrong. Undo, or restart.");
  else say(steps.length ? `${steps.at(-1).textContent}.` : "Choose the thread that takes the first step.");

  const played = moves.map((thread) => thread + 1).join("");
  history.replaceState(null, "", `#${level().id}${played && "/"}${played}`);
}

function openLevel(number, played = []) {
  [levelNumber, moves, hasHinted] = [(number + LEVELS.length) % LEVELS.length, played, false];
  draw();
  window.scrollTo(0, 0);
}

/** Opens the position in the address, such as `#zombie/1122`, as far as it can be played. */
function openLink() {
  const [id, played = ""] = location.hash.slice(1).split("/");
  const number = LEVELS.findIndex((candidate) => candidate.id === id);
  if (number < 0) openLevel(0);
  else openLevel(number, [...played].map((digit) => digit - 1));
}

function step(thread) {
  const now = path().at(-1);
  if (now.edges[thread]) {
    moves.push(thread);
    draw();
    // On a small screen, the story makes way for the memory and both threads.
    const [threads, footer] = ["#threads", "footer"].map((part) => document.querySelector(part).getBoundingClientRect());
    if (threads.bottom > footer.top) byId("memory").scrollIntoView();
  } else if (now.edges.some(Boolean)) {
    say(`T${thread + 1} cannot step: ${now.threads[thread].status}.`);
  }
}

function hint() {
  const states = path();
  if (states.at(-1).fault) return;
  if (!hasHinted) {
    hasHinted = true;
    return say(`${level().hint} Ask again for the next move.`);
  }
  const lastChance = states.findLastIndex((state) => wayToWin(state.place));
  const tooMany = moves.length - lastChance;
  if (lastChance < 0) return say("No move leads to a win. Can you say why? Then choose “Can't win”.");
  if (tooMany > 0) return say(`There is no win from here. Undo ${tooMany} ${tooMany > 1 ? "steps" : "step"}.`);
  const way = wayToWin(states.at(-1).place);
  say(`Step T${way[0] + 1}. The win is ${way.length} away.`);
}

function claim() {
  const way = wayToWin(0);
  if (way) say(`This level can be won, in ${way.length} steps from the start.`);
  else say(`Right: none of its ${level().states.length} states is wrong. ${level().reason}`, true);
}

/** Each command's key, its button if it has one, and what it does. */
const COMMANDS = [
  ["1", "step1", () => step(0)],
  ["2", "step2", () => step(1)],
  ["u", "undo", () => { moves.pop(); draw(); }],
  ["r", "restart", () => { moves = []; draw(); }],
  ["h", "hint", hint],
  ["c", "claim", claim],
  ["n", "next", () => openLevel(levelNumber + 1)],
  ["p", null, () => openLevel(levelNumber - 1)],
];

for (const [, id, command] of COMMANDS) byId(id)?.addEventListener("click", command);
document.addEventListener("keydown", (event) => {
  const command = COMMANDS.find(([key]) => key === event.key.toLowerCase());
  if (!command || event.ctrlKey || event.metaKey || event.altKey) return;
  // Otherwise a digit would also choose a level, while the list of levels has the focus.
  event.preventDefault();
  command[2]();
});
byId("level").append(...LEVELS.map(({ title }, number) => new Option(`${number + 1}. ${title}`, number)));
byId("level").addEventListener("change", (event) => openLevel(Number(event.target.value)));
window.addEventListener("hashchange", openLink);
openLink();
