// Points with a model over them, or lines, and a legend.

const FEW = 3000; // More points than this in view are written as pixels, which is far faster.
const REACH = 10; // pixels within which the cursor names a point

/** Turn "#rrggbb" into a pixel of an ImageData. */
function pixelOf(colour) {
  const bytes = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  return new Uint32Array(Uint8Array.from([...bytes, 255]).buffer)[0];
}

class Graph extends Frame {
  legend = element(this.root, "div", { className: "polmem-legend" });

  load(scene) {
    for (const name of ["x", "y", "sigma", "fit"]) this[name] = unpack(scene[name]);
    this.group = unpack(scene.group, Uint32Array);
    this.rejected = unpack(scene.rejected, Uint32Array) ?? [];
    this.legend.replaceChildren();
    for (const [name, colour] of scene.legend ?? []) {
      const entry = element(this.legend, "span");
      element(entry, "i").style.background = colour;
      entry.append(name);
    }
  }

  /** Return the screen position of the data's origin, and the pixels to a unit of each axis. */
  scaling() {
    const [{ width, height }, view] = [this.box, this.view];
    return [...this.toScreen(0, 0), width / (view[1] - view[0]), -height / (view[3] - view[2])];
  }

  paint() {
    if (this.scene.joined) return this.drawLines();
    this.drawPoints();
    const crosses = new Path2D();
    for (const k of this.rejected) {
      const [across, down] = this.toScreen(this.x[k], this.y[k]);
      for (const slope of [4, -4]) {
        crosses.moveTo(across - 4, down - slope);
        crosses.lineTo(across + 4, down + slope);
      }
    }
    const strokeStyle = this.scene.rejectedColour;
    Object.assign(this.context, { strokeStyle, lineWidth: 1.2 }).stroke(crosses);
  }

  drawPoints() {
    const { x, y, scene, view } = this;
    const few = [];
    for (let k = 0; k < x.length && few.length <= FEW; k++) {
      if (x[k] >= view[0] && x[k] <= view[1]) few.push(k);
    }
    if (few.length > FEW) return this.drawPixels();
    if (this.sigma) {
      this.context.fillStyle = "#c9d0d8";
      for (const k of few) {
        const [across, top] = this.toScreen(x[k], y[k] + this.sigma[k]);
        this.context.fillRect(across - 0.5, top, 1, 2 * (this.toScreen(0, y[k])[1] - top));
      }
    }
    for (const k of few) this.drawDot(x[k], y[k], 2.3, scene.colours[this.group[k]]);
    for (const k of this.fit ? few : []) this.drawDot(x[k], this.fit[k], 1.2, scene.fitColour);
  }

  drawDot(x, y, radius, colour) {
    const context = this.context;
    context.fillStyle = colour;
    context.beginPath();
    context.arc(...this.toScreen(x, y), radius, 0, 7);
    context.fill();
  }

  drawLines() {
    const { context, x, y } = this;
    this.scene.colours.forEach((strokeStyle, group) => {
      const members = [...x.keys()].filter((k) => this.group[k] === group);
      context.beginPath();
      for (const k of members) context.lineTo(...this.toScreen(x[k], y[k]));
      Object.assign(context, { strokeStyle, lineWidth: 1.6 }).stroke();
      this.drawDot(x[members.at(-1)], y[members.at(-1)], 2.3, strokeStyle);
    });
  }

  drawPixels() {
    const { x, group, box, scene } = this;
    const ratio = devicePixelRatio;
    const [width, height] = [Math.round(box.width * ratio), Math.round(box.height * ratio)];
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    const [x0, y0, perX, perY] = this.scaling();
    const stamp = (y, size, colours) => {
      for (let k = 0; k < x.length; k++) {
        const left = Math.round((x0 + perX * x[k] - box.left) * ratio - size / 2);
        const top = Math.round((y0 + perY * y[k] - box.top) * ratio - size / 2);
        if (!(left >= 0 && top >= 0 && left + size <= width && top + size <= height)) continue;
        for (let row = top; row < top + size; row++) {
          for (let step = 0; step < size; step++) pixels[row * width + left + step] = colours[group[k]];
        }
      }
    };
    stamp(this.y, Math.round((x.length > 30000 ? 2 : 3) * ratio), scene.colours.map(pixelOf));
    const fitColours = scene.colours.map(() => pixelOf(scene.fitColour));
    if (this.fit) stamp(this.fit, Math.round((x.length > 30000 ? 1 : 2) * ratio), fitColours);
    this.context.putImageData(image, Math.round(box.left * ratio), Math.round(box.top * ratio));
  }

  describe([across, down]) {
    const { x, y, scene } = this;
    const [x0, y0, perX, perY] = this.scaling();
    let [nearest, least] = [-1, REACH ** 2];
    for (let k = 0; k < x.length; k++) {
      const distance = (x0 + perX * x[k] - across) ** 2 + (y0 + perY * y[k] - down) ** 2;
      if (distance < least) [nearest, least] = [k, distance];
    }
    if (nearest < 0) return "";
    const name = scene.names[this.group[nearest]];
    if (scene.log) return `${name}: ${rounded(10 ** y[nearest])}`;
    const error = this.sigma ? ` ± ${rounded(this.sigma[nearest], 2)}` : "";
    const fit = this.fit ? ` · model ${rounded(this.fit[nearest], 4)}` : "";
    const place = `${scene.xlabel} ${rounded(x[nearest], 5)}`;
    return `${name} · ${place} · ${scene.ylabel} ${rounded(y[nearest], 4)}${error}${fit}`;
  }
}

export default { render: ({ model, el }) => new Graph(model, el).start() };
