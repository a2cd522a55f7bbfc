// Draws a witness as HTML: two threads as lanes, barriers as lines across them, and the element
// that their accesses share. Every text goes through `escape`, and the page runs no script.

import type { Location } from "vscode-languageclient";

export const REVEAL_ACCESS = "ldls.revealAccess";

interface Thread {
  name: string;
  block: number[];
  iteration: Record<string, number>;
}

interface Access {
  kind: string;
  label: string;
  text: string;
  file: string | null;
  line: number;
  /** For an access in a callee, the line of the call. */
  regionLine: number;
  location: Location | null;
}

interface Barrier {
  line: number;
  text: string;
}

export interface Race {
  region: string;
  code: string;
  severity: string;
  message: string;
  notes: string[];
  run: string | null;
  witness: { threads: [Thread, Thread]; element: string | null; values: Record<string, number> };
  accesses: [Access, Access];
  barriers: Barrier[];
}

type Lane = 0 | 1;
type Row = { lane: Lane } | { barrier: Barrier; orders: boolean };

const WIDTH = 560;
const LANE_X = [125, 435] as const;
const BOX_WIDTH = 236;
const HEAD_HEIGHT = 62;
const BARRIER_HEIGHT = 50;
const ACCESS_HEIGHT = 104;

const STYLE = `
  body { padding: 4px 16px; }
  h1 { font-size: 1.2em; font-weight: 600; }
  svg { width: 100%; max-width: 720px; font-size: 14px; text-anchor: middle; fill: var(--vscode-foreground); }
  code, .code { font-family: var(--vscode-editor-font-family); }
  .faint { fill: var(--vscode-descriptionForeground); color: var(--vscode-descriptionForeground); font-size: 12px; }
  .thread { font-weight: 600; }
  .lane { stroke: var(--vscode-descriptionForeground); stroke-width: 2; }
  .barrier { stroke: var(--vscode-charts-green); stroke-width: 3; }
  .barrier.idle { stroke: var(--vscode-descriptionForeground); stroke-width: 2; stroke-dasharray: 6 5; }
  rect { fill: var(--vscode-editor-background); stroke-width: 2; }
  path { fill: none; stroke-width: 2; }
  .read { stroke: var(--vscode-charts-blue); }
  .write, .element { stroke: var(--vscode-charts-red); }
  rect.barrier { stroke-width: 2; }
  .halo { paint-order: stroke; stroke: var(--vscode-editor-background); stroke-width: 8; }
  a:hover rect { fill: var(--vscode-list-hoverBackground); }
`;

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Messages mark the user's names with backticks. */
function prose(text: string): string {
  return escape(text).replace(/`([^`]+)`/g, "<code>$1</code>");
}

function label(x: number, y: number, style: string, text: string, maxLength: number): string {
  const line = text.replace(/\s+/g, " ");
  const shown = line.length > maxLength ? `${line.slice(0, maxLength - 1)}…` : line;
  return `<text x="${x}" y="${y}" class="${style}"><title>${escape(line)}</title>${escape(shown)}</text>`;
}

function assignments(values: Record<string, number>): string {
  return Object.entries(values)
    .map(([name, value]) => `${name} = ${value}`)
    .join(", ");
}

/** Top to bottom: the barrier before, the two accesses with any barrier between, the one after. */
function rows({ accesses, barriers, witness: { threads } }: Race): Row[] {
  const [early, late]: [Lane, Lane] = accesses[0].regionLine <= accesses[1].regionLine ? [0, 1] : [1, 0];
  const [top, bottom] = [accesses[early].regionLine, accesses[late].regionLine];
  const orders = String(threads[0].block) === String(threads[1].block);
  const drawn = (found: Barrier[], ordering: boolean): Row[] => found.map((barrier) => ({ barrier, orders: ordering }));
  const between = barriers.filter(({ line }) => top < line && line < bottom);
  const inOtherIterations = assignments(threads[0].iteration) !== assignments(threads[1].iteration);
  if (orders && inOtherIterations && between.length > 0) {
    // The end of one iteration meets the start of the next.
    return [...drawn(between.slice(-1), true), { lane: late }, { lane: early }, ...drawn(between.slice(0, 1), true)];
  }
  return [
    ...drawn(barriers.filter(({ line }) => line < top).slice(-1), orders),
    { lane: early },
    ...drawn(between.slice(0, 3), false),
    { lane: late },
    ...drawn(barriers.filter(({ line }) => line > bottom).slice(0, 1), orders),
  ];
}

function barrierLine({ line, text }: Barrier, orders: boolean, y: number): string {
  const caption = `${text}  line ${line}${orders ? "" : ", does not order these two"}`;
  return (
    `<line class="barrier${orders ? "" : " idle"}" x1="10" x2="${WIDTH - 10}" y1="${y}" y2="${y}"/>` +
    label(WIDTH / 2, y - 13, "faint halo code", caption, 72)
  );
}

function accessBox(access: Access, lane: Lane, y: number): string {
  const x = LANE_X[lane];
  return (
    `<a href="command:${REVEAL_ACCESS}?%5B${lane}%5D">` +
    `<rect class="${escape(access.kind)}" x="${x - BOX_WIDTH / 2}" y="${y - 27}" width="${BOX_WIDTH}" height="54" rx="6"/>` +
    label(x, y - 7, "faint", `${access.kind} at ${access.file ?? "line"}:${access.line}`, 34) +
    label(x, y + 14, "code", access.text, 26) +
    "</a>"
  );
}

/** The element in the middle, tied to the two boxes whose middles are at `heights`. */
function sharedElement(race: Race, element: string, heights: [number, number]): string {
  const y = (heights[0] + heights[1]) / 2;
  const ties = ([0, 1] as const).map((lane) => {
    const edge = LANE_X[lane] + (lane === 0 ? BOX_WIDTH : -BOX_WIDTH) / 2;
    return `<path class="${escape(race.accesses[lane].kind)}" d="M${edge} ${heights[lane]} H${WIDTH / 2} V${y}"/>`;
  });
  const width = Math.min(element.length, 24) * 9 + 32;
  return (
    ties.join("") +
    `<rect class="element" x="${(WIDTH - width) / 2}" y="${y - 16}" width="${width}" height="32" rx="16"/>` +
    label(WIDTH / 2, y + 5, "code thread", element, 24)
  );
}

function drawing(race: Race): string {
  const shapes: string[] = [];
  const heights: [number, number] = [0, 0];
  let y = HEAD_HEIGHT;
  for (const row of rows(race)) {
    if ("lane" in row) {
      heights[row.lane] = y + ACCESS_HEIGHT / 2;
      shapes.push(accessBox(race.accesses[row.lane], row.lane, heights[row.lane]));
      y += ACCESS_HEIGHT;
    } else {
      shapes.push(barrierLine(row.barrier, row.orders, y + BARRIER_HEIGHT / 2));
      y += BARRIER_HEIGHT;
    }
  }
  const lanes = ([0, 1] as const).map((lane) => {
    const [x, thread] = [LANE_X[lane], race.witness.threads[lane]];
    return (
      label(x, 20, "thread", thread.name, 32) +
      label(x, 40, "faint code", assignments(thread.iteration), 34) +
      `<line class="lane" x1="${x}" x2="${x}" y1="${HEAD_HEIGHT - 12}" y2="${y}"/>`
    );
  });
  const element = race.witness.element === null ? "" : sharedElement(race, race.witness.element, heights);
  const description = escape(race.accesses.map((access) => access.label).join("; "));
  return `<svg viewBox="0 0 ${WIDTH} ${y + 8}" aria-label="${description}">${lanes.join("")}${shapes.join("")}${element}</svg>`;
}

export function renderRace(race: Race): string {
  const values = assignments(race.witness.values);
  const notes = [race.run, values && `with ${values}`, ...race.notes].filter((note): note is string => !!note);
  return `<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>${STYLE}</style>
</head>
<body>
<h1>${prose(race.message)}</h1>
<p class="faint">${escape(`${race.severity}[${race.code}] in ${race.region}`)}</p>
${drawing(race)}
<ul>${notes.map((note) => `<li>${prose(note)}</li>`).join("")}</ul>
</body>
</html>`;
}
