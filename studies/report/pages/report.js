const isTouched = matchMedia("(pointer: coarse)").matches;
const options = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
  toImageButtonOptions: { format: "svg" },
};

async function expanded(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

// Marks that suit a desktop would cover each other on a phone.
function fitted(trace, scale) {
  if (scale === 1) return trace;
  const { marker, line, textfont } = trace;
  return {
    ...trace,
    ...(marker && trace.x[0] !== null && { marker: { ...marker, size: marker.size * scale, standoff: (marker.standoff ?? 0) * scale } }),
    ...(line && { line: { ...line, width: line.width * scale } }),
    ...(textfont && { textfont: { size: 8 }, text: trace.text.map((text) => text.trim()), visible: trace.text.length <= 60 }),
  };
}

async function drawWithSlider(plot, figure, controls) {
  const frames = await expanded(controls.querySelector("script").textContent);
  const [slider, button] = ["[type=range]", "button"].map((part) => controls.querySelector(part));
  const scale = plot.clientWidth < 560 ? 0.65 : 1;
  const show = () => {
    const frame = frames[slider.value];
    const view = controls.querySelector(":checked").value;
    controls.querySelector("output").textContent = frame.label;
    controls.querySelector(".note").textContent = frame.note;
    slider.setAttribute("aria-valuetext", frame.label);
    const data = figure.data.map((trace, at) =>
      fitted({ ...trace, ...frame.traces[at], visible: trace.meta ? trace.meta === view : (plot.data?.[at].visible ?? trace.visible) }, scale),
    );
    return Plotly.react(plot, data, figure.layout, options);
  };
  // A drag sends more events than a large network can be drawn for, so only the last of each screen refresh counts.
  let request, timer;
  controls.oninput = () => {
    cancelAnimationFrame(request);
    request = requestAnimationFrame(show);
  };
  const advance = () => {
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    show();
    timer = setTimeout(advance, 400);
  };
  button.onclick = () => {
    const starts = button.textContent === "Play";
    button.textContent = starts ? "Pause" : "Play";
    starts ? advance() : clearTimeout(timer);
  };
  await show();
}

// On a phone a legend takes a line for each entry, and a finger on a chart must still scroll the page.
function prepared(plot) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  const controls = plot.parentElement.querySelector(".controls");
  const entries = figure.data.filter((trace) => trace.name && trace.showlegend !== false && trace.visible !== false);
  let height = figure.layout.height ?? 330;
  if (plot.clientWidth < 420) height = controls ? 560 : height + 14 * Math.max(entries.length - 3, 0);
  plot.style.flexBasis = `${height}px`;
  delete figure.layout.height;
  if (isTouched) figure.layout.dragmode = false;
  if (plot.clientWidth < 420 && !controls) {
    figure.layout.legend = { ...figure.layout.legend, font: { size: 10 } };
    if (figure.layout.yaxis.ticktext) figure.layout.yaxis.tickfont = { size: 9 };
    if (figure.layout.xaxis.title) figure.layout.xaxis.title.font = { size: 10 };
  }
  return { plot, figure, controls };
}

// All are sized first, since each fills its row. They are drawn one at a time, so that the page can be read meanwhile.
async function draw(plots) {
  for (const { plot, figure, controls } of [...plots].map(prepared)) {
    if (controls) await drawWithSlider(plot, figure, controls);
    else await Plotly.newPlot(plot, figure.data, figure.layout, { ...options, displayModeBar: !isTouched && "hover" });
    await new Promise((resume) => setTimeout(resume));
  }
}

const folded = document.querySelector("details");
folded?.addEventListener("toggle", () => draw(folded.querySelectorAll(".plot")), { once: true });
draw(document.querySelectorAll("main > .panels .plot")).then(() => (document.body.dataset.drawn = "all"));
