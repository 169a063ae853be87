// One chart at a time, so that the top of the page can be read while the rest is drawn.
(async () => {
  const options = { responsive: true, displaylogo: false, showSendToCloud: false, toImageButtonOptions: { format: "svg" } };
  for (const plot of document.querySelectorAll(".plot")) {
    const figure = JSON.parse(plot.nextElementSibling.textContent);
    plot.style.height = `${figure.layout.height ?? 320}px`;
    await Plotly.newPlot(plot, figure.data, figure.layout, options);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
})();
