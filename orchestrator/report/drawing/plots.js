// Saves any picture on the page as SVG or PNG. The network is saved as the slider shows it.
"use strict";

function sourceOf(figure) {
  const drawing = figure.querySelector("svg");
  if (!drawing) return figure.querySelector("img").src;
  return "data:image/svg+xml;charset=utf-8," + encodeURIComponent(new XMLSerializer().serializeToString(drawing));
}

async function asPng(source) {
  const image = new Image();
  image.src = source;
  await image.decode();
  const canvas = document.createElement("canvas");
  canvas.width = 2400;
  canvas.height = Math.round((canvas.width * image.naturalHeight) / image.naturalWidth);
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL("image/png");
}

for (const button of document.querySelectorAll("[data-save]")) {
  button.addEventListener("click", async () => {
    const figure = button.closest("figure");
    const link = document.createElement("a");
    link.download = `${figure.dataset.name}.${button.dataset.save}`;
    link.href = button.dataset.save === "png" ? await asPng(sourceOf(figure)) : sourceOf(figure);
    link.click();
  });
}
