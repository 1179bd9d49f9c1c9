// Search over every section. The index is a script, so that it loads from file:// too.
(() => {
  const root = document.body.dataset.root;
  const dialog = document.querySelector("dialog.search");
  const [input, status, list] = ["input", "[role=status]", "ol"].map((s) => dialog.querySelector(s));
  const SHOWN = 20;
  let loading;

  const element = (tag, ...children) => {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  };

  // Any spelling finds the others: randomised and randomized, dropout and drop-out, AR1 and AR(1),
  // and a typed apostrophe finds a printed one.
  const MARKS = "[-‐–'’()]";
  const pattern = (word) =>
    [...(word.replace(new RegExp(MARKS, "g"), "") || word)]
      .map((letter, at, all) =>
        /[sz]/i.test(letter) && /[iy]/i.test(all[at - 1] ?? "")
          ? "[sz]"
          : letter.replace(/[.*+?^${}()|[\]\\]/, "\\$&"),
      )
      .join(`${MARKS}?`);

  const marked = (text, any) =>
    text.split(any).map((piece, index) => (index % 2 ? element("mark", piece) : piece));

  const score = (entry, patterns) => {
    const count = (text, word) => (text.match(word) || []).length;
    const scores = patterns.map(
      (word) => 10 * Math.min(1, count(entry.heading, word)) + Math.log2(1 + count(entry.text, word)),
    );
    const titled = !entry.url.includes("#") && count(entry.heading, patterns[0]) ? 20 : 0;
    // The glossary's entry comes first for its own term, and for any other name that it gives it.
    const whole = new RegExp(`^(${patterns[0].source})${MARKS}?s?$`, "i");
    const defined = entry.terms?.some((term) => whole.test(term)) ? 100 : 0;
    return scores.slice(1).every(Boolean) ? scores.reduce((a, b) => a + b, scores[0] + titled + defined) : 0;
  };

  const result = (entry, phrase, any) => {
    const at = entry.text.search(phrase) >= 0 ? entry.text.search(phrase) : entry.text.search(any);
    const start = at > 60 ? entry.text.indexOf(" ", at - 60) + 1 : 0;
    const excerpt = entry.text.slice(Math.min(start, Math.max(at, 0))).slice(0, 170);
    const link = element(
      "a",
      element("small", entry.page),
      element("strong", ...marked(entry.heading, any)),
      element("span", start ? "… " : "", ...marked(excerpt, any), excerpt.length === 170 ? " …" : ""),
    );
    link.href = root + entry.url;
    return element("li", link);
  };

  const search = () => {
    const words = input.value.split(/\s+/).filter(Boolean).map(pattern);
    list.replaceChildren();
    status.textContent = "Type a word, or the name of a function.";
    if (!words.length || !window.searchIndex) return;
    // The whole phrase first, which counts double; then each word, all of which must be there.
    const patterns = [words.join(" "), ...words].map((word) => new RegExp(word, "gi"));
    const any = new RegExp(`(${words.join("|")})`, "i");
    const found = window.searchIndex
      .map((entry) => ({ entry, score: score(entry, patterns) }))
      .filter(({ score }) => score)
      .sort((a, b) => b.score - a.score);
    list.append(...found.slice(0, SHOWN).map(({ entry }) => result(entry, patterns[0], any)));
    status.textContent =
      found.length > SHOWN
        ? `The best ${SHOWN} of ${found.length} sections`
        : ["Nothing found. Try fewer words.", "1 section"][found.length] || `${found.length} sections`;
  };

  const open = () => {
    loading ??= document.head.appendChild(
      Object.assign(element("script"), { src: `${root}assets/search-index.js`, onload: search }),
    );
    dialog.showModal();
    input.select();
    search();
  };

  document.querySelector(".find").addEventListener("click", open);
  document.addEventListener("keydown", (event) => {
    if (event.key === "/" && !dialog.open && !event.target.matches("input, select, textarea")) {
      event.preventDefault();
      open();
    }
  });
  input.addEventListener("input", search);
  dialog.addEventListener("click", ({ target }) => (target === dialog || target.closest("a")) && dialog.close());
  dialog.addEventListener("keydown", (event) => {
    const stops = [input, ...list.querySelectorAll("a")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" && event.target === input) stops[1]?.click();
    else if (event.key === "Escape") dialog.close();
    else return;
    event.preventDefault();
  });
})();
