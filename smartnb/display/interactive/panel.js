// Shows the stored view of the chosen setting. Every number was computed by the package.
(() => {
  const panel = document.currentScript.parentElement;
  const form = panel.querySelector("form");
  const charts = panel.querySelector(".sn-charts");
  const readout = panel.querySelector(".sn-readout");
  const stored = JSON.parse(panel.querySelector("script[type='application/json']").textContent);
  const joined = (numbers) => numbers.map((number) => stored.pieces[number]).join("");

  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => {
    let setting = 0;
    for (const [name, texts] of stored.controls) {
      const input = panel.querySelector("[name=" + name + "]:is([type=range], :checked)");
      setting = setting * texts.length + Number(input.value);
      if (input.type === "range") {
        input.setAttribute("aria-valuetext", texts[input.value]);
        input.previousElementSibling.textContent = texts[input.value];
      }
    }
    const [drawn, said] = stored.views[setting];
    // An impossible setting keeps the axes, so that the page does not jump, and hides the marks.
    charts.classList.toggle("sn-empty", drawn.length === 0);
    if (drawn.length) charts.innerHTML = joined(drawn);
    readout.innerHTML = joined(said);
  });
})();
