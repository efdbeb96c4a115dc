// Draws a map of edges as a matrix, and gives the regions and values of the cell that is pointed at.
(() => {
  const content = JSON.parse(document.getElementById("edge-content").textContent);
  const { regions, order, networks, palette, sheets } = content;
  const canvas = document.getElementById("edge-matrix"), readout = document.getElementById("edge-readout");
  const choice = document.getElementById("edge-sheet"), passing = document.getElementById("edge-passing");
  const verdict = document.getElementById("edge-verdict");
  const ABSENT = -32768, SIDE = 800; // the least pixels across the canvas
  const count = regions.length, zoom = Math.ceil(SIDE / count);
  const networkOf = networks.flatMap(([name, size]) => Array(size).fill(name));
  const bytes = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  let sheet, maps, passes, picture, cell = [0, 1];

  // The edges run along the upper triangle, row by row, in the data's own order.
  function edgeAt(row, column) {
    const [first, second] = [order[row], order[column]].sort((a, b) => a - b);
    return first === second ? -1 : first * count - (first * (first + 1)) / 2 + second - first - 1;
  }

  function paint() {
    const image = new ImageData(count, count), [estimate] = maps;
    for (let row = 0; row < count; row++) {
      for (let column = 0; column < count; column++) {
        const edge = edgeAt(row, column);
        let colour = [204, 204, 204];
        if (edge >= 0 && estimate.values[edge] !== ABSENT) {
          const isShown = !(passes && passing.checked) || (passes[edge >> 3] >> (7 - (edge & 7))) & 1;
          const share = isShown ? (estimate.values[edge] * estimate.unit) / sheet.limit : 0;
          colour = palette[Math.max(0, Math.min(255, Math.floor(128 * (share + 1))))];
        }
        image.data.set([...colour, 255], 4 * (row * count + column));
      }
    }
    picture = Object.assign(document.createElement("canvas"), { width: count, height: count });
    picture.getContext("2d").putImageData(image, 0, 0);
    show();
  }

  function show() {
    canvas.width = canvas.height = zoom * count;
    const context = canvas.getContext("2d"), [row, column] = cell;
    context.imageSmoothingEnabled = false;
    context.drawImage(picture, 0, 0, canvas.width, canvas.height);
    let end = 0;
    for (const [, size] of networks.slice(0, -1)) {
      end += size * zoom;
      context.fillRect(0, end, canvas.width, 1);
      context.fillRect(end, 0, 1, canvas.height);
    }
    Object.assign(context, { strokeStyle: "#009e73", lineWidth: 2 });
    context.strokeRect(column * zoom - 2, row * zoom - 2, zoom + 4, zoom + 4);

    const named = (at) => regions[order[at]] + (networkOf[at] ? ` (${networkOf[at]})` : "");
    const entries = [["Row", named(row)], ["Column", named(column)]], edge = edgeAt(row, column);
    for (const map of maps) {
      const value = map.values[edge] * map.unit, isKnown = edge >= 0 && map.values[edge] !== ABSENT;
      entries.push([map.name, isKnown ? (map.isLog ? 10 ** value : value).toPrecision(3) : "n/a"]);
    }
    readout.replaceChildren(...entries.map(([term, text]) => {
      const entry = document.createElement("div");
      entry.append(Object.assign(document.createElement("dt"), { textContent: term }));
      entry.append(Object.assign(document.createElement("dd"), { textContent: text }));
      return entry;
    }));
  }

  function choose() {
    sheet = sheets[choice.selectedIndex];
    maps = sheet.maps.map((map) => ({ ...map, values: new Int16Array(bytes(map.values).buffer) }));
    passes = sheet.passes && bytes(sheet.passes);
    passing.disabled = !passes;
    Object.assign(verdict, { textContent: sheet.verdict, className: sheet.colour });
    paint();
  }

  function moveTo(row, column) {
    cell = [row, column].map((at) => Math.max(0, Math.min(count - 1, Math.floor(at))));
    show();
  }

  canvas.addEventListener("pointermove", (event) =>
    moveTo((count * event.offsetY) / canvas.clientHeight, (count * event.offsetX) / canvas.clientWidth));
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    moveTo(cell[0] + step[0], cell[1] + step[1]);
  });
  choice.append(...sheets.map((each) => new Option(each.label)));
  choice.addEventListener("change", choose);
  passing.addEventListener("change", paint);
  document.documentElement.classList.add("interactive");
  choose();
})();
