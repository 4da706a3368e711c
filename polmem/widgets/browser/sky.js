// An image of the sky, with its contours, ticks, beam, mask, components and colour bar.
// East is to the left.

const TICK_SPACING = 13;

/** Unpack a plane. `x` and `y` are those of its first pixel, at the south-east. */
function plane(sent) {
  return sent?.values ? { ...sent, values: unpack(sent.values) } : null;
}

/** Return the index of the pixel of a plane that holds a position, or −1. */
function pixelAt({ x, y, pixel, rows, columns }, east, north) {
  const [column, row] = [Math.round((x - east) / pixel), Math.round((north - y) / pixel)];
  return column >= 0 && column < columns && row >= 0 && row < rows ? row * columns + column : -1;
}

/** Return the function from brightness to a place on the colour bar, between 0 and 1. */
function stretcher({ stretch, low, high }) {
  const linear = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  if (stretch === "sqrt") return (value) => Math.sqrt(linear(value));
  if (stretch !== "log") return linear;
  return (value) => (value > low ? Math.min(Math.log(value / low) / Math.log(high / low), 1) : 0);
}

function bitmap(pixels, columns, rows) {
  const canvas = new OffscreenCanvas(columns, rows);
  const data = new ImageData(new Uint8ClampedArray(pixels.buffer), columns, rows);
  canvas.getContext("2d").putImageData(data, 0, 0);
  return canvas;
}

class Sky extends Frame {
  margin = { left: 44, right: 62, top: 6, bottom: 36 };
  equalScales = true;

  start() {
    this.follow("look", (look) => {
      this.look = look;
      this.picture = this.lines = null;
    });
    this.follow("mask", (sent) => {
      this.mask = plane(sent);
      this.maskEdge = this.mask && contours(this.mask, [0.5]);
    });
    this.follow("ellipses", (ellipses) => (this.ellipses = ellipses));
    this.follow("paths", (paths) => (this.paths = paths));
    return super.start();
  }

  load(scene) {
    [this.shown, this.stokesI] = [plane(scene.shown), plane(scene.i)];
    [this.q, this.u] = [unpack(scene.q), unpack(scene.u)];
    this.ticked = unpack(scene.ticked, Uint8Array);
    this.picture = this.lines = null;
  }

  /** Return the matrix from a plane's columns and rows to the screen. */
  placing({ x, y, pixel }) {
    const [across, down] = this.toScreen(x, y);
    const size = across - this.toScreen(x + pixel, y)[0];
    return new DOMMatrix([size, 0, 0, -size, across, down]);
  }

  paint() {
    const { context, look, shown } = this;
    if (!this.picture) this.colour();
    context.fillStyle = look.background;
    context.fillRect(0, 0, this.canvas.width, this.canvas.height);
    context.save();
    context.setTransform(context.getTransform().multiply(this.placing(shown)));
    context.drawImage(this.picture, -0.5, -0.5);
    context.restore();
    if (this.stokesI) {
      this.lines ??= contours(this.stokesI, look.levels);
      this.trace(this.lines, this.stokesI, `${look.ink}a0`, 0.7);
    }
    if (this.ticked && look.ticks) this.drawTicks();
    if (this.mask) this.trace(this.maskEdge, this.mask, "#22c55e", 1.8);
    this.ellipses.forEach((ellipse, k) => this.drawEllipse(k + 1, ...ellipse));
    for (const [label, corners] of this.paths) this.drawPath(label, corners);
    if (this.scene.beam) this.drawBeam(...this.scene.beam);
  }

  colour() {
    const [place, colours] = [stretcher(this.look), unpack(this.look.colours, Uint32Array)];
    const { values, columns, rows } = this.shown;
    const pixels = new Uint32Array(values.length);
    for (let k = 0; k < values.length; k++) pixels[k] = colours[Math.round(255 * place(values[k]))];
    this.picture = bitmap(pixels, columns, rows);
    this.key = bitmap(colours.reverse(), 1, colours.length);
  }

  trace(path, grid, strokeStyle, lineWidth) {
    const placed = new Path2D();
    placed.addPath(path, this.placing(grid));
    Object.assign(this.context, { strokeStyle, lineWidth }).stroke(placed);
  }

  drawTicks() {
    const { context, q, u, scene } = this;
    const [east, west, south, north] = this.view;
    const step = (TICK_SPACING * (east - west)) / this.box.width;
    context.beginPath();
    for (let x = step * Math.floor(west / step); x < east; x += step) {
      for (let y = step * Math.floor(south / step); y < north; y += step) {
        const at = pixelAt(this.stokesI, x, y);
        if (!this.ticked[at]) continue;
        const half = 0.55 * TICK_SPACING * (Math.hypot(q[at], u[at]) / scene.peakP) ** scene.power;
        const [angle, [across, down]] = [Math.atan2(u[at], q[at]) / 2, this.toScreen(x, y)];
        context.moveTo(across - half * Math.sin(angle), down - half * Math.cos(angle));
        context.lineTo(across + half * Math.sin(angle), down + half * Math.cos(angle));
      }
    }
    Object.assign(context, { strokeStyle: "black", lineWidth: 2.8, lineCap: "round" }).stroke();
    Object.assign(context, { strokeStyle: this.look.tickColour, lineWidth: 1.5 }).stroke();
  }

  drawEllipse(number, east, north, major, minor, angle) {
    const { box } = this;
    const [across, down] = this.toScreen(east, north);
    const scale = box.width / (this.view[0] - this.view[1]) / 2;
    const shape = new Path2D(`M${across - 3} ${down}h6m-3 -3v6`);
    const outline = new Path2D();
    outline.ellipse(across, down, minor * scale, major * scale, -angle, 0, 7);
    shape.addPath(outline);
    // Neighbours' numbers take turns above and below.
    const reach = scale * Math.hypot(major * Math.cos(angle), minor * Math.sin(angle));
    const label = [number, across, down + (number % 2 ? -1 : 1) * (Math.max(reach, 4) + 8)];
    this.drawMark(shape, label);
  }

  drawPath(text, corners) {
    const [shape, points] = [new Path2D(), corners.map((corner) => this.toScreen(...corner))];
    for (const point of points) shape.lineTo(...point);
    this.drawMark(shape, [text, points[0][0], points[0][1] - 8]);
  }

  drawMark(shape, label) {
    const { context, look } = this;
    Object.assign(context, { strokeStyle: "black", lineWidth: 3, textBaseline: "middle" });
    context.stroke(shape);
    context.strokeText(...label);
    Object.assign(context, { strokeStyle: look.markColour, fillStyle: look.markColour });
    Object.assign(context, { lineWidth: 1.2 }).stroke(shape);
    context.fillText(...label);
  }

  drawBeam(major, minor, angle) {
    const { context, box, look } = this;
    const scale = box.width / (this.view[0] - this.view[1]) / 2;
    const inset = 8 + major * scale;
    context.beginPath();
    context.ellipse(
      box.left + inset, box.top + box.height - inset, minor * scale, major * scale, -angle, 0, 7,
    );
    Object.assign(context, { fillStyle: `${look.ink}40`, strokeStyle: look.ink, lineWidth: 1 });
    context.fill();
    context.stroke();
  }

  drawAxes() {
    super.drawAxes();
    const { context, look } = this;
    const { left, top, width, height } = this.box;
    const [edge, place] = [left + width + 6, stretcher(look)];
    context.drawImage(this.key, edge, top, 10, height);
    context.textAlign = "left";
    const marks = look.stretch === "log" ? roundDecades : roundNumbers;
    for (const value of marks(look.low, look.high, 6)) {
      const down = top + height * (1 - place(value));
      context.fillRect(edge + 10, down - 0.5, 3, 1);
      context.fillText(rounded(value), edge + 15, down);
    }
    this.writeUpwards(this.scene.label, edge + 50);
  }

  describe(at) {
    const { scene, shown, stokesI, q, u } = this;
    const [east, north] = this.toData(at);
    const digits = Math.max(0, Math.ceil(-Math.log10(shown.pixel)) + 1);
    const offset = (value, sides) => `${Math.abs(value).toFixed(digits)} ${sides[+(value < 0)]}`;
    const words = [`${offset(east, "EW")}, ${offset(north, "NS")} ${scene.angleUnit}`];
    const [here, there] = [pixelAt(shown, east, north), stokesI ? pixelAt(stokesI, east, north) : -1];
    if (here >= 0) words.push(`${scene.name} ${rounded(shown.values[here])} ${scene.unit}`.trim());
    if (there >= 0 && q && stokesI.values[there] > scene.faintest) {
      const m = Math.hypot(q[there], u[there]) / stokesI.values[there];
      const angle = Math.round((Math.atan2(u[there], q[there]) * 90) / Math.PI);
      words.push(`m ${(100 * m).toFixed(1)}%`, `χ ${rounded(angle)}°`);
    }
    return words.join(" · ");
  }
}

export default { render: ({ model, el }) => new Sky(model, el).start() };
