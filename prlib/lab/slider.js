// The slider of prlib.lab.animation. Jupyter gives it an `element`; on a page it follows its script.
(({ every, curves, sheet, names, colours, first }) => {
  const total = curves[0][0].length, frames = Math.floor(total / every);
  const top = curves.flatMap(([, memory]) => memory).reduce((a, b) => (b > a ? b : a), 1e-3);
  const colour = (i) => colours[i % colours.length];
  const tile = `<div style="flex: 1"><canvas role="img" style="width: 100%; display: block"></canvas>
    <span></span></div>`;
  const runner = (_, i) => `<div style="flex: 1 1 260px; display: flex; gap: 4px; padding-top: 4px;
    border-top: 4px solid ${colour(i)}">${tile}${tile}</div>`;
  const line = ([, memory], i) => `<polyline fill="none" stroke="${colour(i)}"
    stroke-width="${i ? 1.2 : 2.4}" vector-effect="non-scaling-stroke"
    points="${memory.map((size, k) => `${k + 1},${top - (size || 0)}`).join(" ")}"/>`;

  const box = document.createElement("div");
  box.className = "prlib-slider";
  box.style = "max-width: 760px; margin: 1em 0; font: 14px/1.5 sans-serif";
  // JupyterLab would take these keys, and the focus with them.
  box.onkeydown = (event) => {
    if (/^(Arrow|Page|Home|End)/.test(event.key)) event.stopPropagation();
  };
  box.innerHTML = `<div style="display: flex; flex-wrap: wrap; gap: 8px 16px">
      ${names.map(runner).join("")}</div>
    <div style="margin-top: 8px">The size of each memory, which ER sets to 0. The object's is 1.</div>
    <svg viewBox="0 ${-0.04 * top} ${total} ${1.08 * top}" preserveAspectRatio="none" role="img"
      aria-label="The size of each memory over the iterations"
      style="display: block; width: calc(100% - 16px); height: 100px; margin: 0 8px">
      ${curves.map(line).join("")}
      <line y2="${top}" stroke="currentColor" vector-effect="non-scaling-stroke"/></svg>
    <label><input type="range" min="0" max="${frames * every}" step="${every}"
      value="${(first + 1) * every}" style="display: block; width: 100%; height: 32px; margin: 0">
      Iteration <b></b>. Drag the slider, or use the arrow keys.</label>`;
  if (document.currentScript) document.currentScript.after(box);
  else element.append(box);

  const [input, image] = [box.querySelector("input"), new Image()];
  const show = () => {
    const at = (input.value = Math.max(input.value, every)), side = image.height / frames;
    box.querySelector("b").textContent = at;
    box.querySelector("line").setAttribute("transform", `translate(${at})`);
    box.querySelectorAll("canvas").forEach((canvas, i) => {
      const [phi, size] = curves[i >> 1].map((curve) => curve[at - 1]);
      const estimate = `${names[i >> 1]}: ${phi.toFixed(0)}° off`;
      const text = i % 2 ? `its memory: ${size.toFixed(2)}` : estimate;
      const caption = canvas.nextElementSibling;
      canvas.ariaLabel = caption.textContent = text;
      caption.innerHTML = caption.innerHTML.replace("O_R", "O<sub>R</sub>");
      canvas.width = canvas.height = side;
      canvas.getContext("2d").drawImage(image, -i * side, (1 - at / every) * side);
    });
  };
  input.oninput = image.onload = show;
  image.src = `data:image/webp;base64,${sheet}`;
})(FILM);
