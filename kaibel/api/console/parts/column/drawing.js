// The column, drawn from the rig's description, with its live values.

import { fill, svg } from "../../toolkit/dom.js";
import { number, quantity, symbol } from "../../toolkit/format.js";
import { markOn } from "../alarms.js";
import { layOut, leastHeight, shellsOf } from "./layout.js";
import { box, funnel, pipe, vessels, zigzag } from "./vessels.js";
import { figure, shortened, spread, text, widest } from "../svg-figure.js";
import { expectsEstimate } from "../purity/tile.js";

const BLOCK_HEIGHT = 38;
const SENSOR_HEIGHT = 16;
const LEAST = { margins: 168, shell: 104 };
/** The room for text at the least width, in pixels. Longer names widen the drawing. */
const ROOM = { sensor: 72, block: 90, product: 19 };
const [CAPTION_PX, VALUE_PX, PRODUCT_PX] = [11.5, 12.5, 14];

/** How much wider than usual each shell, each block and the products' names have to be. */
function extraWidths(rig) {
  const { actuators, sections, products } = rig;
  const captions = (tags) => widest(tags.map(shortened), CAPTION_PX);
  const drawn = Object.keys(rig.sensors).filter((tag) => rig.sensors[tag].stage !== null);
  const splits = sections.map(({ vapour }) => vapour?.split).filter(Boolean);
  const unitOf = (tag) => rig.tags[tag].display.unit;
  const longestValue = (tag) => `100.00${unitOf(tag) === rig.temperature.unit ? "" : " °C"}`;
  const needed = {
    sensor: captions(drawn) + widest(drawn.map(longestValue), VALUE_PX, 600) + 2,
    block: captions([...Object.keys(actuators), ...splits]),
    product: widest(Object.keys(products).map(shortened), PRODUCT_PX, 700),
  };
  return Object.fromEntries(
    Object.entries(needed).map(([part, width]) => [part, Math.max(width - ROOM[part], 0)]),
  );
}

/** Whether the drawing needs so much more width that the page must be laid out for it. */
export function hasLongTags(rig) {
  const { sensor: shell, block, product } = extraWidths(rig);
  return 2 * shell + block + product > 50;
}

/** `open(tag)` is called when an output is chosen. */
export function columnDrawing(scope, open) {
  const { rig } = scope;
  // A single shell keeps the room of a second, for the feed and the heater.
  const lanes = Math.max(shellsOf(rig).length, 2);
  const extra = extraWidths(rig);
  const added = extra.sensor * lanes + extra.block + extra.product;
  const leastWidth = LEAST.margins + LEAST.shell * lanes + added;
  const options = { label: "The column", role: "group", leastWidth, leastHeight: leastHeight(rig) };
  return figure(scope, options, (canvas, width, height) => {
    const layout = layOut(rig, height);
    const frame = frameOf(lanes, width, (width - added) / (leastWidth - added), extra);
    const updates = [];
    const live = (element, content) => {
      updates.push((state) => fill(element, content(state)));
      return element;
    };
    const parts = { rig, layout, frame, live, open };
    fill(
      canvas,
      vessels(rig, layout, frame),
      reboiler(parts),
      feed(parts),
      outlets(parts),
      sensors(parts),
    );
    return (state) => updates.forEach((update) => update(state));
  });
}

/** Side shells stand left of the main one, and products leave to the right. */
function frameOf(lanes, width, room, extra) {
  const slack = Math.min(room, 1.5) - 1;
  const [half, between] = [45 + 26 * slack + extra.sensor / 2, 14 + 60 * slack];
  const [margin, lead, tail] = [18 + 30 * slack, 18 + 40 * slack, 40 + 30 * slack];
  const block = 104 + 48 * slack + extra.block;

  const used = margin + lanes * 2 * half + (lanes - 1) * between + lead + block + tail;
  const left = Math.max((width - used - extra.product) / 2, 0);
  const centre = (shell) => left + margin + half + (lanes - 1 - shell) * (2 * half + between);
  return { left, half, block, centre, tail, blockX: centre(0) + half + lead };
}

function feed(parts) {
  const { rig, layout, frame } = parts;
  const place = layout.places.get(rig.feed.liquid_to);
  const end = [frame.centre(place.shell) - frame.half - 1, layout.over(place)];
  const y = layout.y(0) + 44;
  const d = `M${frame.left + 12} ${y}H${frame.left + 3}V${end[1]}H${end[0]}`;
  return [pipe(d, end), outputBlock(parts, "feed", frame.left + 12, y)];
}

function reboiler(parts) {
  const { rig, layout, frame, live } = parts;
  const { top, bottom } = layout.places.get(rig.sections.at(-1).name);
  const [x, y] = [frame.centre(0), bottom - 11];
  const shape = box(x, frame.half + 10, top - 4, bottom, 22);
  const level = Object.keys(rig.sensors).find((tag) => rig.sensors[tag].kind === "level");
  const liquid = (state) => {
    const { value: percent, quality } = state.tags[level];
    const surface = bottom - (shape.height * (quality === "good" ? percent : 0)) / 100;
    return svg("rect.liquid", {
      ...shape,
      rx: 0,
      y: surface.toFixed(1),
      "clip-path": "url(#reboiler-outline)",
    });
  };
  return [
    svg("clipPath", { id: "reboiler-outline" }, svg("rect", shape)),
    level && live(svg("g"), liquid),
    svg("path.pipe", { d: `M${frame.left + 12} ${y}H${x - frame.half + 14}` }),
    svg("path.coil", { d: zigzag(x - frame.half + 14, y, 2 * frame.half - 28) }),
    level && sensor(parts, level, x, top + 29),
    outputBlock(parts, "heater", frame.left + 2, y),
  ];
}

/** Funnels, vapour splits and products, each with its block on the right. */
function outlets(parts) {
  const { rig, layout, frame } = parts;
  const rows = rig.sections.flatMap(({ name, first_stage: stage, liquid, vapour }) => {
    const place = layout.places.get(name);
    const x = frame.centre(place.shell);
    const drawn = Object.keys(rig.products).find((p) => rig.products[p].stage === stage);
    return [
      liquid?.split && {
        tag: liquid.split,
        to: liquid.split_to,
        x,
        at: layout.under(place),
        isFunnel: true,
      },
      vapour?.split && { tag: vapour.split, to: vapour.split_to, x, at: layout.over(place) },
      !liquid && { tag: "bottoms", to: drawn, x: x + frame.half + 2, at: place.bottom - 24 },
    ].filter(Boolean);
  });
  const placed = spread(
    rows.map((row) => ({ ...row, y: row.at })),
    BLOCK_HEIGHT + 4,
  );
  return placed.map(({ tag, to, x, at, y, isFunnel }) => {
    const path = `M${x + 8} ${at}H${frame.blockX - 8}V${y}H`;
    const end = frame.blockX + frame.block + frame.tail - 24;
    const isProduct = to in rig.products;
    const branchEnd = x - frame.half - 8;
    return [
      isProduct
        ? [pipe(path + end, [end + 2, y]), text("product", end + 5, y + 5, shortened(to))]
        : [
            svg("path.signal", { d: path + frame.blockX }),
            pipe(`M${x - 12} ${at}H${branchEnd + 2}`, [branchEnd, at], -1),
          ],
      isFunnel && funnel(x, at, isProduct ? 1 : -1),
      !isFunnel && !isProduct && svg("path.funnel", { d: `M${x - 8} ${at - 6}v12l16 -12v12z` }),
      tag in rig.actuators
        ? outputBlock(parts, tag, frame.blockX, y)
        : estimateBlock(parts, tag, frame.blockX, y),
    ];
  });
}

function outputBlock({ rig, frame, live, open }, tag, x, y) {
  if (!(tag in rig.actuators)) return null;
  const element = svg("g.block", {
    role: "button",
    tabindex: 0,
    "aria-label": `Open ${tag}`,
    "data-tag": tag,
    transform: `translate(${x} ${y - BLOCK_HEIGHT / 2})`,
    onclick: () => open(tag),
    onkeydown(event) {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      open(tag);
    },
  });
  return live(element, (state) => {
    const loop = state.loops[tag];
    const mode = loop?.holding ? "HOLD" : { auto: "AUTO", manual: "MAN" }[loop?.mode];
    const { display } = state.tags[tag];
    // In a loop the mode takes the unit's place, so a unit of the lab's choice goes elsewhere.
    const write = mode && display.unit === "%" ? quantity : number;
    const isChosen = mode && write === number && display.unit !== display.stored;
    const note = mode ?? symbol(display);
    return [
      svg("title", [rig.tags[tag].description, symbol(display)].filter(Boolean).join(", ")),
      svg("rect", { width: frame.block, height: BLOCK_HEIGHT, rx: 5 }),
      text("caption", 7, 14, shortened(tag), isChosen && `, ${display.unit}`),
      value(state.tags[tag], "large", 7, 31, write),
      text(mode && mode !== "AUTO" ? "end.note.unusual" : "end.note", frame.block - 6, 30, note),
      markOn(state, tag, { x: frame.block - 16, y: -8 }),
    ];
  });
}

function estimateBlock({ rig, live }, tag, x, y) {
  if (!(tag in rig.tags)) return null;
  return live(svg("g"), (state) => {
    const isIdle = state.tags[tag].value === null && !expectsEstimate(state);
    return [
      text("caption", x + 5, y - 4, shortened(tag)),
      value(isIdle ? { quality: "good" } : state.tags[tag], "large", x + 5, y + 13, quantity),
      text("note", x + 62, y + 12, "estimated"),
    ];
  });
}

function sensors(parts) {
  const { layout, frame } = parts;
  return layout.shells.map((shell, index) =>
    spread(layout.sensorsIn(shell), SENSOR_HEIGHT, layout.y(shell.stages.at(-1))).map(
      ({ tag, stage, y }) => sensor(parts, tag, frame.centre(index), stage ? y : y - 8),
    ),
  );
}

/** A sensor, boxed if a loop controls it. The keyboard reaches its trend from the Trends page. */
function sensor({ rig, frame, live }, tag, x, y) {
  const half = frame.half - 5;
  const href = `#/trends?tag=${encodeURIComponent(tag)}`;
  return live(svg("a.sensor", { href, tabindex: -1, "data-tag": tag }), (state) => {
    const reading = state.tags[tag];
    const loop = Object.keys(state.loops).find((name) => state.loops[name].sensor === tag);
    const lines = [rig.tags[tag].description, loop && `Controlled by the ${loop} loop`, reading.reason];
    const isAsKeyed = reading.display.unit === rig.temperature.unit;
    const shape = box(x, half, y - SENSOR_HEIGHT / 2, y + SENSOR_HEIGHT / 2, 4);
    return [
      svg("title", lines.filter(Boolean).join("\n")),
      svg("rect", { ...shape, class: loop && "controlled", "data-quality": reading.quality }),
      text("caption", x - half + 4, y + 4, shortened(tag)),
      value(reading, "end", x + half - 4, y + 4, isAsKeyed ? number : quantity),
      markOn(state, tag, { x: x + half + 2, y: y - 10 }),
    ];
  });
}

function value({ value: amount, display: unit, quality }, classes, x, y, write = number) {
  const shown =
    quality === "bad" ? "BAD" : write(amount, unit) + (quality === "uncertain" ? "?" : "");
  return svg(`text.value.${classes}`, { x, y, "data-quality": quality }, shown);
}
