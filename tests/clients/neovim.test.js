import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { ROOT, dailyProject, isolatedEnvironment, projectWith } from "./support.js";

function play(scenario, cwd) {
  const script = path.join(import.meta.dirname, "neovim.lua");
  const nvim = spawnSync("nvim", ["--clean", "--headless", "-n", "-l", script, path.join(ROOT, "editors/neovim"), scenario], {
    cwd,
    env: isolatedEnvironment(),
    encoding: "utf8",
    timeout: 300_000,
  });
  assert.ifError(nvim.error);
  assert.equal(nvim.status, 0, nvim.stdout + nvim.stderr);
}

test("Neovim shows the race, confirms it, and fixes it", () => {
  const cwd = projectWith("reduce.cu");
  play("reduce", cwd);
  assert.equal(readFileSync(path.join(cwd, "reduce.cu"), "utf8").match(/__syncthreads\(\);/g).length, 2);
});

test("Neovim shows a helper's race at each call, and ignores one of them", () => {
  const cwd = dailyProject("helper");
  play("helper", cwd);
  assert.match(readFileSync(path.join(cwd, "k.cu"), "utf8"), /ignore\[data-race\]\n {2}put\(out \+ idx/);
});

test("Neovim checks and runs a header as its includer has it", () => {
  play("header", dailyProject("header"));
});
