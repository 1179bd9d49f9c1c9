// The planner in a browser. It draws the elements of page.py, with the classes that ipywidgets
// gives them, and tells server.py what the visitor does. It also keeps the visitor's draft.

const TYPING_PAUSE = 250, BUSY_PAUSE = 250, IDLE_PAUSE = 3000; // milliseconds
const KEPT = "smartnb-drafts", OWN = "smartnb-draft", MOST_KEPT = 5;
const LOST =
  "The planner is not running, so the form cannot take answers. Start it again with the command " +
  "“smartnb app”, and this page will go on from here.";
const UNKEPT = "This browser cannot keep your answers. Download the plan before you close the page.";
const [form, trouble, drafts] = ["form", "trouble", "drafts"].map((id) => document.getElementById(id));

// The draft is kept for this tab, which a reload goes on from, and among those offered to others.

function stored(store, name) {
  try {
    return JSON.parse(window[store].getItem(name));
  } catch {
    return null;
  }
}

let draft = stored("sessionStorage", OWN), unkept = false;
const others = (id) => (stored("localStorage", KEPT) ?? []).filter((each) => each.draft.id !== id);

function remember(key, text) {
  if (key !== "start" && key !== "format") draft.typed[key] = text; // those two are no answers
}

function keep() {
  try {
    const answered = Object.keys(draft.typed).some((key) => !key.endsWith(".more")); // a fold
    // An untouched start is left to the server, which may have been given another plan.
    sessionStorage.setItem(OWN, JSON.stringify(answered || draft.chosen ? draft : null));
    if (!answered) return;
    const all = [{ draft, time: Date.now() }, ...others(draft.id)];
    localStorage.setItem(KEPT, JSON.stringify(all.slice(0, MOST_KEPT)));
    unkept = false;
  } catch {
    unkept = true;
  }
}

function offer() {
  const rows = others(draft?.id).map((kept) => {
    const when = new Date(kept.time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
    const title = kept.draft.typed.title ? ` for “${kept.draft.typed.title}”` : "";
    const row = make("p"), done = () => { row.remove(); drafts.hidden = !drafts.children.length; };
    const resume = () => { send(["draft", "undoable", kept.draft]); drafts.hidden = true; };
    const forget = () => { localStorage.setItem(KEPT, JSON.stringify(others(kept.draft.id))); done(); };
    row.append(
      make("span", { textContent: `This browser has your answers${title} from ${when}.` }),
      make("button", { textContent: "Continue with them", onclick: resume }),
      make("button", { textContent: "Forget them", onclick: forget }),
    );
    return row;
  });
  drafts.replaceChildren(...rows);
  drafts.hidden = !rows.length;
}

// Drawing

const CLASSES = { box: "widget-box", html: "widget-html" };
let elements = {}, nodes = new Map(), files = null, count = 0;
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

function labelled(control) {
  const node = make("div");
  control.id = `field-${count++}`;
  node.append(make("label", { className: "widget-label", htmlFor: control.id }), control);
  return Object.assign(node, { control });
}

function created(key, kind) {
  if (kind === "box") return make("div");
  if (kind === "html") {
    const node = make("div");
    node.append(make("div", { className: "widget-html-content" }));
    return node;
  }
  if (kind === "button") return make("button", { onclick: () => send(["press", key, ""]) });
  if (kind === "file") return make("button", { onclick: chooseFile });
  const control = make(kind === "choice" ? "select" : "input", { autocomplete: "off" });
  if (kind !== "choice") control.type = kind === "tick" ? "checkbox" : "text";
  control.oninput = () => {
    const text = kind === "tick" ? (control.checked ? "yes" : "") : control.value;
    remember(key, text);
    keep();
    send(["answer", key, text], kind === "text" ? TYPING_PAUSE : 0);
  };
  return labelled(control);
}

function chooseFile() {
  const chooser = make("input", { type: "file", accept: files.endings });
  chooser.onchange = () => {
    const [file] = chooser.files, reader = new FileReader();
    reader.onloadend = () => send(["file", file.name, reader.result?.split(",")[1] ?? ""]);
    // One byte too many is enough for the server to refuse it.
    if (file) reader.readAsDataURL(file.slice(0, files.bytes + 1));
  };
  chooser.click();
}

function update(node, element) {
  const { kind, label, value, options } = element, { control } = node;
  node.className = ["jupyter-widgets", CLASSES[kind] ?? "", ...element.classes].join(" ");
  node.style.cssText = element.layout.map((pair) => pair.join(":")).join(";");
  if (kind === "html") node.firstChild.innerHTML = value;
  else if (kind !== "box") (control ? node.firstChild : node).textContent = label;
  if (element.classes.includes("sn-icon")) node.title = label;
  if (kind === "text") control.placeholder = element.hint;
  if (kind === "choice" && control.shown !== (control.shown = JSON.stringify(options))) {
    control.replaceChildren(...options.map(([key, words]) => new Option(words, key)));
  }
}

function drawn(key, used) {
  const element = elements[key];
  let node = nodes.get(key);
  if (node?.element.kind !== element.kind) node = created(key, element.kind);
  if (node.element !== element) update(node, element);
  node.element = element;
  used.set(key, node);
  if (node.control && !waiting.some((event) => event[1] === key)) {
    if (element.kind === "tick") node.control.checked = Boolean(element.value);
    else if (node.control.value !== element.value) node.control.value = element.value;
  }
  if (element.kind === "box") {
    const children = element.children.map((child) => drawn(child, used));
    for (const child of [...node.children]) if (!children.includes(child)) child.remove();
    children.forEach((child, place) => {
      if (node.children[place] !== child) node.insertBefore(child, node.children[place] ?? null);
    });
  }
  return node;
}

function draw() {
  const before = nodes, used = new Map(), focused = document.activeElement;
  const root = drawn("planner", used);
  root.className = "widget-box sn-planner";
  if (!root.isConnected) form.replaceChildren(root);
  nodes = used;
  for (const [key, { control }] of used) {
    const help = used.get(`${key}/help`);
    if (control && help) control.setAttribute("aria-describedby", (help.id = `${control.id}-help`));
    else control?.removeAttribute("aria-describedby");
  }
  const added = [...used].find(([key, node]) => node.control && !before.has(key));
  (added && focused.matches(".sn-add") ? added[1].control : focused).focus({ preventScroll: !added });
}

// Talking to the server, one message at a time

let visit = null, version = 0, waiting = [], talking = false, timer = null, afterwards = null;

function send(event, pause = 0) {
  if (waiting.at(-1)?.[0] === "answer" && waiting.at(-1)[1] === event[1]) waiting.pop();
  waiting.push(event);
  form.classList.add("sn-unread");
  clearTimeout(timer);
  timer = setTimeout(talk, pause);
}

const post = (message, keepalive = false) => fetch("form", {
  method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(message), keepalive,
});

function heard(reply) {
  ({ visit, version, files } = reply);
  Object.assign(elements, reply.elements);
  if (reply.draft) {
    draft = reply.draft;
    for (const [kind, key, text] of waiting) if (kind === "answer") remember(key, text);
    keep();
  }
  draw();
  form.classList.toggle("sn-unread", waiting.length > 0);
}

async function talk() {
  if (talking) return;
  talking = true;
  const events = waiting.splice(0), start = !visit && draft ? [["draft", "", draft]] : [];
  let pause = IDLE_PAUSE, fault = "";
  try {
    const answer = await post({ visit, version, events: [...start, ...events] });
    if (answer.ok) {
      const reply = await answer.json();
      heard(reply);
      pause = waiting.length ? 0 : reply.busy ? BUSY_PAUSE : pause;
    } else if (answer.status === 410) {
      [visit, pause] = [null, 0];
      waiting.unshift(...events);
    } else {
      // A proxy has a page of its own for a server that is gone.
      fault = answer.headers.get("Content-Type")?.startsWith("text/plain") ? await answer.text() : LOST;
    }
  } catch {
    fault = LOST;
  }
  // An answer can be given twice, but a button may have been pressed although no reply came.
  if (fault) waiting.unshift(...events.filter(([kind]) => kind === "answer"));
  form.disabled = Boolean(fault);
  trouble.textContent = fault || (unkept ? UNKEPT : "");
  trouble.hidden = !trouble.textContent;
  talking = false;
  if (fault || !waiting.length) {
    if (!fault) afterwards?.();
    afterwards = null;
  }
  clearTimeout(timer);
  timer = setTimeout(talk, pause);
}

// What is downloaded or copied must be for the answers that are shown.
form.addEventListener("click", (event) => {
  const { target } = event;
  if (!form.classList.contains("sn-unread") || !target.matches(".sn-result :is(a, button)")) return;
  event.preventDefault();
  event.stopPropagation();
  afterwards = () => [...form.querySelectorAll(".sn-result :is(a, button)")]
    .find((each) => each.textContent === target.textContent)?.click();
}, true);

addEventListener("beforeunload", (event) => { if (unkept) event.preventDefault(); });
addEventListener("pagehide", () => { if (visit) post({ visit, leaving: true }, true).catch(() => {}); });

offer();
talk();
