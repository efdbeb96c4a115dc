// The map viewer: its controls, colours and read-out. brainsprite draws and steers the planes.
(async function () {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const settings = JSON.parse(byId("viewer-settings").textContent);
  const OUTSIDE = -1;
  const TALLEST = 520; // pixels
  const BAR_GREY = 140;
  const state = { sheet: null, map: null, values: null, row: OUTSIDE, place: "" };

  async function unpack(index, Kind) {
    const text = atob(byId(`array-${index}`).textContent);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Kind(await new Response(stream).arrayBuffer());
  }

  // What each half-precision number stands for: a sign, five bits of exponent, ten of fraction.
  const HALVES = Float32Array.from({ length: 65536 }, (_, bits) => {
    const exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024;
    const size = exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14;
    return bits >> 15 ? -size : size;
  });

  async function valuesOf(map) {
    const halves = await unpack(map.values, Uint16Array);
    return Float32Array.from(halves).map((bits) => HALVES[bits] * map.unit);
  }

  // Sets one pixel, by the rule of the figures: with no cut, small signed values fade out.
  function paint(pixels, at, value, grey, light) {
    const { least, largest, signed, cut } = state.map;
    const size = Math.abs(value);
    const opacity = signed && !cut ? Math.min((4 * size) / largest, 1) || 0 : Number(size >= cut);
    const step = Math.floor((256 * (value - least)) / (largest - least)) || 0;
    const colour = 3 * Math.max(0, Math.min(255, step));
    const palette = settings.palettes[Number(signed)];
    for (let channel = 0; channel < 3; channel++) {
      pixels[4 * at + channel] = opacity * light * palette[colour + channel] + (1 - opacity) * grey;
    }
    pixels[4 * at + 3] = 255;
  }

  // A canvas whose pixels each show one row of the values. Returns the function that repaints it.
  function picture(canvas, width, height, rows, greys, light) {
    Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d"), image = context.createImageData(width, height);
    greys.forEach((grey, at) => {
      image.data.fill(grey, 4 * at, 4 * at + 3);
      image.data[4 * at + 3] = 255;
    });
    return () => {
      for (let at = 0; at < rows.length; at++) {
        if (rows[at] === OUTSIDE) continue;
        paint(image.data, at, state.values[rows[at]], greys[at], light ? light[at] / 255 : 1);
      }
      context.putImageData(image, 0, 0);
    };
  }

  const apply = (affine, [i, j, k]) => affine.map((row) => row[0] * i + row[1] * j + row[2] * k + row[3]);
  const rounded = (value) => String(Number(value.toPrecision(3)));

  // The point that lies nearest to the mean of some points.
  function mostCentral(points) {
    const mean = points[0].map((_, axis) => points.reduce((sum, point) => sum + point[axis], 0) / points.length);
    const distance = (point) => Math.hypot(...point.map((value, axis) => value - mean[axis]));
    return points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  }

  async function planes(volume) {
    const { shape, step, indices } = volume;
    const mask = await unpack(volume.mask, Uint8Array), cubes = await unpack(volume.greys, Uint8Array);
    let next = volume.first;
    const rowOfVoxel = new Int32Array(mask.length).map((_, at) => (mask[at] ? next++ : OUTSIDE));
    const rowAt = (i, j, k) =>
      i < 0 || j < 0 || k < 0 || i >= shape[0] || j >= shape[1] || k >= shape[2]
        ? OUTSIDE
        : rowOfVoxel[(i * shape[1] + j) * shape[2] + k];
    const voxelOfCube = indices.map((along) => along.map((index) => Math.round(index / step)));

    // brainsprite takes a mosaic of the sagittal slices.
    const [X, Y, Z] = indices.map((along) => along.length);
    const columns = Math.ceil(Math.sqrt(X)), width = columns * Y, height = Math.ceil(X / columns) * Z;
    const rows = new Int32Array(width * height).fill(OUTSIDE), greys = new Uint8Array(rows.length);
    for (let x = 0, cube = 0; x < X; x++) {
      for (let y = 0; y < Y; y++) {
        for (let z = 0; z < Z; z++, cube++) {
          const at = (Math.floor(x / columns) * Z + Z - 1 - z) * width + (x % columns) * Y + y;
          rows[at] = rowAt(voxelOfCube[0][x], voxelOfCube[1][y], voxelOfCube[2][z]);
          greys[at] = cubes[cube];
        }
      }
    }
    const repaint = picture(byId("mosaic"), width, height, rows, greys);
    const fields = ["x", "y", "z"].map((axis) => byId(`viewer-${axis}`));
    fields.forEach((field, axis) => (field.step = volume.sizes[axis] * step));
    let voxel = [0, 0, 0];
    const voxelAt = (at) => [Math.floor(at / shape[2] / shape[1]), Math.floor(at / shape[2]) % shape[1], at % shape[2]];

    function report(row, mm) {
      // A field's arrows count their steps from its default value.
      fields.forEach((field, axis) => (field.value = field.defaultValue = Number(mm[axis].toFixed(volume.decimals))));
      select(row, `(${fields.map((field) => field.value).join(", ")}) mm`);
    }

    function stand(at) {
      voxel = at;
      report(rowAt(...voxel), apply(volume.affine, voxel.map((index) => index * step)));
    }

    // The planes fill the width, so a tall image such as a spinal cord is given less of it.
    byId("planes").parentElement.style.maxWidth = `${(TALLEST * (2 * X + Y)) / Math.max(Y, Z)}px`;
    const brain = brainsprite({
      canvas: "planes",
      sprite: "mosaic",
      nbSlice: { X, Y, Z },
      overlay: false,
      colorMap: false,
      crosshair: true,
      colorCrosshair: "rgba(60, 255, 120, 0.55)",
      sizeFont: 0.05,
      showLR: !settings.guessed,
      onclick: () => stand(["X", "Y", "Z"].map((name, axis) => voxelOfCube[axis][brain.numSlice[name]])),
    });

    function moveTo(wanted) {
      const at = wanted.map((index, axis) =>
        Math.max(voxelOfCube[axis][0], Math.min(voxelOfCube[axis].at(-1), index)));
      ["X", "Y", "Z"].forEach((name, axis) => {
        const distances = indices[axis].map((index) => Math.abs(index - at[axis] * step));
        brain.numSlice[name] = distances.indexOf(Math.min(...distances));
      });
      brain.drawAll();
      stand(at);
    }

    const goTo = (mm) => moveTo(apply(volume.inverse, mm).map((index) => Math.round(index / step)));
    for (const field of fields) {
      field.addEventListener("change", () => goTo(fields.map((each) => Number(each.value) || 0)));
    }
    const MOVES = {
      ArrowLeft: [-1, 0, 0], ArrowRight: [1, 0, 0], ArrowDown: [0, -1, 0], ArrowUp: [0, 1, 0],
      PageDown: [0, 0, -1], PageUp: [0, 0, 1],
    };
    byId("planes").addEventListener("keydown", (event) => {
      if (!(event.key in MOVES)) return;
      event.preventDefault();
      moveTo(voxel.map((index, axis) => index + MOVES[event.key][axis]));
    });
    // Else a button that is let go outside the planes would leave them following the pointer.
    window.addEventListener("mouseup", () => byId("planes").removeEventListener("mousemove", brain.clickBrain));

    return {
      goToPeak({ mm, pin }) {
        goTo(mm);
        report(settings.firstPin + pin, mm);
        byId("planes").focus({ preventScroll: true });
      },
      goToRegion(variable) {
        const voxels = [];
        rowOfVoxel.forEach((row, at) => row !== OUTSIDE && variables[row] === variable && voxels.push(voxelAt(at)));
        if (voxels.length) moveTo(mostCentral(voxels));
      },
      draw() {
        repaint();
        brain.init();
        brain.drawAll();
      },
      goToLargest() {
        let best = 0, top = -1;
        rowOfVoxel.forEach((row, at) => {
          if (row !== OUTSIDE && Math.abs(state.values[row]) > top) [best, top] = [at, Math.abs(state.values[row])];
        });
        moveTo(voxelAt(best));
      },
    };
  }

  async function surface(cortex) {
    const [height, width] = cortex.shape, canvas = byId("cortex");
    const rows = await unpack(cortex.rows, Int32Array), vertices = await unpack(cortex.vertices, Int32Array);
    const greys = await unpack(cortex.greys, Uint8Array), light = await unpack(cortex.light, Uint8Array);
    const viewAt = (at) => Math.floor(((at % width) / width) * cortex.captions.length);
    const sideAt = (at) => cortex.captions[viewAt(at)].split(" ")[0];
    const draw = picture(canvas, width, height, rows, greys, light);
    function point(event) {
      const column = Math.floor((event.offsetX / canvas.clientWidth) * width);
      const at = Math.floor((event.offsetY / canvas.clientHeight) * height) * width + column;
      if (vertices[at] >= 0) select(rows[at], `${sideAt(at)} vertex ${vertices[at]}`);
    }
    // Draws a ring around the chosen pixels, in each view that has any.
    function ring(isChosen) {
      const byView = cortex.captions.map(() => []), context = canvas.getContext("2d");
      rows.forEach((row, at) => row !== OUTSIDE && isChosen(at) && byView[viewAt(at)].push([at % width, Math.floor(at / width)]));
      Object.assign(context, { strokeStyle: "rgb(60, 255, 120)", lineWidth: 2 });
      for (const pixels of byView.filter((each) => each.length)) {
        context.beginPath();
        context.arc(...mostCentral(pixels), 8, 0, 2 * Math.PI);
        context.stroke();
      }
    }
    canvas.addEventListener("mousemove", point);
    canvas.addEventListener("click", point);
    return {
      draw,
      goToVertex: ({ side, vertex }) => ring((at) => vertices[at] === vertex && sideAt(at).toLowerCase() === side.toLowerCase()),
      goToRegion: (variable) => ring((at) => variables[rows[at]] === variable),
    };
  }

  function select(row, place) {
    Object.assign(state, { row, place });
    if (!state.sheet) return;
    const { maps, interval, loaded } = state.sheet, count = maps.length - (interval ? 2 : 0);
    const shown = loaded.map((values) => (row === OUTSIDE ? "\u2013" : rounded(values[row])));
    const entries = [["Place", place ? place + (row === OUTSIDE ? ", not analysed" : "") : "\u2013"]];
    if (variables) entries.unshift(["Region", row === OUTSIDE ? "\u2013" : settings.names.all[variables[row]]]);
    maps.slice(0, count).forEach((map, index) =>
      entries.push([map.name, map.isTest && shown[index] === "0" ? "does not pass" : shown[index]]));
    if (interval) entries.push([interval, row === OUTSIDE ? "\u2013" : shown.slice(count).join(" to ")]);
    byId("readout").replaceChildren(...entries.map(([name, value]) => {
      const entry = document.createElement("div");
      entry.append(
        Object.assign(document.createElement("dt"), { textContent: name }),
        Object.assign(document.createElement("dd"), { textContent: value }));
      return entry;
    }));
  }

  function setCut(cut) {
    state.map.cut = cut;
    byId("viewer-slider").value = cut / state.map.largest;
    const { least, largest } = state.map, bar = byId("bar").getContext("2d"), image = bar.createImageData(256, 1);
    for (let at = 0; at < 256; at++) paint(image.data, at, least + ((largest - least) * at) / 255, BAR_GREY, 1);
    bar.putImageData(image, 0, 0);
    byId("bar-least").textContent = rounded(least);
    byId("bar-largest").textContent = rounded(largest);
    views.forEach((view) => view.draw());
  }

  function showMap(index) {
    byId("viewer-map").value = index;
    Object.assign(state, { map: state.sheet.maps[index], values: state.sheet.loaded[index] });
    state.map.firstCut ??= state.map.cut;
    byId("viewer-cut").step = Number((state.map.largest / 50).toPrecision(1));
    byId("viewer-cut").value = rounded(state.map.cut);
    setCut(state.map.cut);
  }

  async function showSheet(index, mapName) {
    const sheet = settings.sheets[index];
    byId("viewer-sheet").selectedIndex = index;
    byId("viewer").ariaBusy = "true";
    sheet.loaded ??= await Promise.all(sheet.maps.map(valuesOf));
    if (byId("viewer-sheet").selectedIndex !== index) return; // another was chosen meanwhile
    state.sheet = sheet;
    Object.assign(byId("viewer-verdict"), { textContent: sheet.verdict?.words ?? "", className: sheet.verdict?.colour ?? "" });
    byId("viewer-map").replaceChildren(...sheet.maps.flatMap((map, at) => (map.readOnly ? [] : [new Option(map.name, at)])));
    showMap(Math.max(0, sheet.maps.findIndex((map) => map.name === mapName && !map.readOnly)));
    select(state.row, state.place);
    byId("viewer").ariaBusy = "false";
  }

  if (!("DecompressionStream" in window)) return;
  document.documentElement.classList.add("interactive");
  const variables = settings.names && (await unpack(settings.names.ofRow, Int32Array));
  const volume = settings.volume && (await planes(settings.volume));
  const cortex = settings.cortex && (await surface(settings.cortex));
  const views = [volume, cortex].filter(Boolean);
  byId("viewer-sheet").replaceChildren(...settings.sheets.map((sheet) => new Option(sheet.label)));
  await showSheet(0);
  if (volume) volume.goToLargest();

  const on = (id, type, act) => byId(id).addEventListener(type, (event) => act(event.target));
  on("viewer-sheet", "change", (list) => showSheet(list.selectedIndex, state.map.name));
  on("viewer-map", "change", (list) => showMap(Number(list.value)));
  on("viewer-cut", "input", (field) => setCut(Math.abs(Number(field.value)) || 0));
  on("viewer-slider", "input", (slider) => {
    byId("viewer-cut").value = rounded(slider.value * state.map.largest);
    setCut(Number(byId("viewer-cut").value));
  });
  for (const row of document.querySelectorAll("tr[data-jump]")) {
    const jump = JSON.parse(row.dataset.jump);
    const index = settings.sheets.findIndex((sheet) => sheet.label === jump.sheet);
    if (index < 0) continue;
    row.tabIndex = 0;
    row.addEventListener("keydown", (event) => event.key === "Enter" && row.click());
    row.addEventListener("click", async () => {
      await showSheet(index, jump.map);
      const pinned = settings.firstPin + jump.pin;
      if (Math.abs(state.values[pinned]) < state.map.cut) {
        state.map.cut = state.map.firstCut; // a threshold that was raised would hide it
        showMap(state.sheet.maps.indexOf(state.map));
      }
      if (jump.mm) {
        volume.goToPeak(jump);
      } else if (jump.side) {
        cortex.goToVertex(jump);
        select(pinned, `${jump.side[0].toUpperCase()}${jump.side.slice(1)} vertex ${jump.vertex}`);
      } else {
        views.forEach((view) => view.goToRegion(jump.variable));
        select(pinned, volume ? state.place : "");
      }
      byId("viewer").scrollIntoView({ block: "center" });
    });
  }
})();
