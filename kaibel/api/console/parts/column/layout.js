// Where each stage of the column is drawn. The drawing and the profiles share these heights.

const CONDENSER_Y = 32;
const FIRST_SECTION_Y = 80;
const BELOW_SECTIONS = 98;
const GAP = 26;
const SIDE_INSET = 22;
const LEAST_STAGE_HEIGHT = 8;

/**
 * The main shell follows the liquid from the condenser to the reboiler. The sections that it
 * misses form side shells, each between the section that feeds it and the one that it drains to.
 */
export function shellsOf(rig) {
  const byName = new Map(rig.sections.map((section) => [section.name, section]));
  const left = new Set(rig.sections.slice(1, -1));
  const chain = (section) =>
    left.delete(section) ? [section, ...chain(byName.get(section.liquid.to))] : [];
  const shells = [chain(byName.get(rig.sections[0].liquid.to))];
  while (left.size) {
    const isFed = (section) => [...left].some((other) => other.liquid.to === section.name);
    shells.push(chain([...left].find((section) => !isFed(section)) ?? [...left][0]));
  }
  return shells;
}

export function leastHeight(rig) {
  const [main] = shellsOf(rig);
  const stages = Math.min(stagesIn(main), 60);
  return FIRST_SECTION_Y + BELOW_SECTIONS + GAP * (main.length - 1) + LEAST_STAGE_HEIGHT * stages;
}

export function layOut(rig, height) {
  const [condenser, reboiler] = [rig.sections[0], rig.sections.at(-1)];
  const bottom = height - BELOW_SECTIONS;
  const places = new Map([
    [condenser.name, { shell: 0, top: CONDENSER_Y - 14, bottom: FIRST_SECTION_Y - GAP }],
    [reboiler.name, { shell: 0, top: bottom + GAP, bottom: height - 12 }],
  ]);
  const stageY = new Map([
    [condenser.first_stage, CONDENSER_Y],
    [reboiler.first_stage, bottom + 38],
  ]);

  const shells = shellsOf(rig).map((sections, shell) => {
    const source = rig.sections.find(({ liquid }) => liquid?.split_to === sections[0].name);
    const from = shell ? places.get(source?.name) : null;
    const to = shell ? places.get(sections.at(-1).liquid.to) : null;
    const top = from ? from.bottom + GAP + SIDE_INSET : FIRST_SECTION_Y;
    const end = to ? to.top - GAP - SIDE_INSET : bottom;
    const pitch = Math.max((end - top - GAP * (sections.length - 1)) / stagesIn(sections), 1);
    const stages = [];
    let y = top;
    for (const section of sections) {
      places.set(section.name, { shell, top: y, bottom: y + pitch * stagesIn([section]) });
      for (let stage = section.first_stage; stage <= section.last_stage; stage++, y += pitch) {
        stageY.set(stage, y + pitch / 2);
        stages.push(stage);
      }
      y += GAP;
    }
    const isFed = sections.some(({ name }) => name === rig.feed.liquid_to);
    return {
      name: !shell ? "Main column" : isFed ? "Prefractionator" : "Side column",
      sections,
      stages: shell ? stages : [condenser.first_stage, ...stages, reboiler.first_stage],
      top,
      bottom: y - GAP,
      from,
      to,
    };
  });

  return {
    shells,
    places,
    height,
    y: (stage) => stageY.get(stage),
    /** The middle of the gap under or over a section, where its funnel or its split is. */
    under: (place) => place.bottom + GAP / 2,
    over: (place) => place.top - GAP / 2,
    sensorsIn: (shell) =>
      Object.entries(rig.sensors)
        .filter(([, sensor]) => shell.stages.includes(sensor.stage))
        .map(([tag, sensor]) => ({ tag, ...sensor, y: stageY.get(sensor.stage) }))
        .sort((a, b) => a.y - b.y),
  };
}

function stagesIn(sections) {
  return sections.reduce((sum, section) => sum + section.last_stage - section.first_stage + 1, 0);
}
