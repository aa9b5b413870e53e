// Sorts a table by the heading that is clicked. Cells with no value go last either way.
function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const words = new Intl.Collator(undefined, { numeric: true });
  const compare = (a, b) => {
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    if (!("key" in a.dataset)) return sign * words.compare(a.textContent, b.textContent);
    const [x, y] = [a, b].map((cell) => Number(cell.dataset.key.replace("inf", "Infinity")));
    return sign * ((x > y) - (x < y));
  };
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => compare(a.cells[heading.cellIndex], b.cells[heading.cellIndex]));
  table.tBodies[0].append(...rows);
}

for (const heading of document.querySelectorAll(".sortable th")) {
  heading.addEventListener("click", () => sortBy(heading));
}

const LEAST_PIXELS_AN_INCH = 64;
const MOST_PIXELS_AN_INCH = 100;
const WIDEST_FOR_CARDS = 900;
const LONG_TEXT = 21;

// Copies each tile's parts out of the picture. Parts may overlap, so white is not copied.
function drawTiles(figure) {
  const picture = figure.querySelector("img");
  const tiles = JSON.parse(figure.dataset.tiles).map((parts) => {
    const canvas = document.createElement("canvas");
    canvas.width = Math.max(...parts.map(([, , width, , x]) => x + width));
    canvas.height = Math.max(...parts.map(([, , , height, , y]) => y + height));
    const context = canvas.getContext("2d");
    context.globalCompositeOperation = "darken";
    for (const [left, top, width, height, x, y] of parts) {
      context.drawImage(picture, left, top, width, height, x, y, width, height);
    }
    return canvas;
  });
  figure.querySelector(".tiles").append(...tiles);
}

// Shows a figure panel by panel, if its text would otherwise be too small to read, or if it is a
// column of panels on a screen that has room for them side by side.
function fitFigure(figure) {
  const inches = Number(figure.style.getPropertyValue("--inches"));
  const needed = inches * LEAST_PIXELS_AN_INCH;
  const spreads = figure.matches(".column") && figure.parentElement.clientWidth > 3 * needed;
  figure.classList.toggle("spread", spreads);
  const room = figure.clientWidth;
  if (!figure.classList.toggle("tiled", room > 0 && (spreads || room < needed))) return;
  if (!figure.querySelector("canvas")) drawTiles(figure);
  const tiles = [...figure.querySelectorAll("canvas")];
  const dpi = figure.querySelector("img").naturalWidth / inches;
  const widest = Math.max(...tiles.map((tile) => tile.width)) / dpi;
  const fitting = room / widest / (spreads ? 3.1 : 1);
  const shown = Math.min(Math.max(fitting, LEAST_PIXELS_AN_INCH), MOST_PIXELS_AN_INCH);
  figure.style.setProperty("--tile", `${Math.ceil(widest * shown)}px`);
  for (const tile of tiles) tile.style.width = `${Math.floor((tile.width * shown) / dpi)}px`;
}

// Shows a table in smaller type or, on a small screen, as cards, if it would otherwise not fit.
function fitTable(table) {
  table.classList.remove("cards", "tight");
  const room = table.parentElement.clientWidth;
  if (table.offsetWidth > room) table.classList.add("tight");
  if (room > WIDEST_FOR_CARDS || table.offsetWidth <= room) return;
  const labels = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  const settings = Math.max(labels.indexOf("status"), labels.indexOf("leader") + 1);
  for (const cell of table.querySelectorAll("td")) {
    cell.classList.toggle("setting", cell.cellIndex < settings);
    cell.dataset.label = labels[cell.cellIndex];
    cell.classList.toggle("long", cell.textContent.length > LONG_TEXT);
  }
  table.classList.replace("tight", "cards");
}

// A browser would break a name such as round-robin at its hyphen.
for (const cell of document.querySelectorAll("td:not([data-key])")) {
  if (/^\S{1,40}$/.test(cell.textContent)) cell.classList.add("word");
}

// Nor may a line break part a value from its interval.
for (const sentence of document.querySelectorAll("#answer p")) {
  sentence.textContent = sentence.textContent.replaceAll(" ± ", "\u00a0±\u00a0");
}

let fittedWidth;
function fitTables() {
  // A phone also reports a resize when it hides its address bar.
  if (fittedWidth !== innerWidth) document.querySelectorAll("table").forEach(fitTable);
  fittedWidth = innerWidth;
}
const fitFigures = () => document.querySelectorAll("figure").forEach(fitFigure);

fitTables();
addEventListener("resize", fitTables);
addEventListener("load", () => {
  fitFigures();
  addEventListener("resize", fitFigures);
  document.querySelector("details")?.addEventListener("toggle", fitFigures);
});
