import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { test } from "node:test";

const { renderRace } = createRequire(import.meta.url)("../../vscode-extension/dist/picture.js");

function race({ text = "s[i]", blocks = [0, 0], iterations = [0, 0], barrierLine = 3 }) {
  const thread = (lane) => ({ name: text, block: [blocks[lane], 0, 0], iteration: { [text]: iterations[lane] } });
  const access = (kind, line) => ({ kind, label: text, text, file: text, line, regionLine: line, location: null });
  return {
    region: text,
    code: "data-race",
    severity: "error",
    message: `\`${text}\` ${text}`,
    notes: [text],
    run: text,
    witness: { threads: [thread(0), thread(1)], element: text, values: { [text]: 1 } },
    accesses: [access("write", 5), access("read", 9)],
    barriers: [{ line: barrierLine, text }],
  };
}

/** What is drawn, from top to bottom. */
function rows(html) {
  return [...html.matchAll(/<line class="(barrier[^"]*)"|<rect class="(read|write)"/g)].map((row) => row[1] ?? row[2]);
}

test("source text stays text", () => {
  const html = renderRace(race({ text: '"><img src=x>' }));
  assert.ok(!html.includes("<img"));
  assert.ok(html.includes("&#34;&#62;&#60;img src=x&#62;"));
});

test("a barrier is dashed when it cannot order the two threads", () => {
  assert.deepEqual(rows(renderRace(race({}))), ["barrier", "write", "read"]);
  assert.deepEqual(rows(renderRace(race({ blocks: [0, 1], barrierLine: 7 }))), ["write", "barrier idle", "read"]);
});

test("a race around a loop is drawn from one barrier to the next", () => {
  const html = renderRace(race({ iterations: [1, 0], barrierLine: 7 }));
  assert.deepEqual(rows(html), ["barrier", "read", "write", "barrier"]);
});
