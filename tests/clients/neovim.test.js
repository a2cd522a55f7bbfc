import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { ROOT, isolatedEnvironment, projectWith } from "./support.js";

test("Neovim shows the race, confirms it, and fixes it", () => {
  const cwd = projectWith("reduce.cu");
  const script = path.join(import.meta.dirname, "neovim.lua");
  const nvim = spawnSync("nvim", ["--clean", "--headless", "-n", "-l", script, path.join(ROOT, "editors/neovim")], {
    cwd,
    env: isolatedEnvironment(),
    encoding: "utf8",
    timeout: 300_000,
  });
  assert.ifError(nvim.error);
  assert.equal(nvim.status, 0, nvim.stdout + nvim.stderr);
  assert.equal(readFileSync(path.join(cwd, "reduce.cu"), "utf8").match(/__syncthreads\(\);/g).length, 2);
});
