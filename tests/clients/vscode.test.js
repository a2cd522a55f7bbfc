// With LDLS_SCREENSHOT=docs/screenshot.png, the first test also takes the README's picture.

import assert from "node:assert/strict";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { dailyProject, projectWith } from "./support.js";
import { clickLens, lens, openInVsCode, problem, repeatUntil, runCommand } from "./vscode.js";

test("VS Code shows the race, confirms it, draws it, and fixes it", async (t) => {
  const page = await openInVsCode(t, path.join(projectWith("reduce.cu"), "reduce.cu"), { trusted: true });
  await page.locator(".squiggly-error").first().waitFor();
  await page.locator(".statusbar").getByText("ldls: 1 finding").waitFor();

  await clickLens(page, "Run check", lens(page, "ldls: race, confirmed by a run"));
  await runCommand(page, "Problems: Focus on Problems View", problem(page, /data-race/).getByText("confirmed by a run"));

  await clickLens(page, "Show race", page.locator(".tab", { hasText: "Race in reduce" }));
  const picture = page.frameLocator("iframe.webview").frameLocator("#active-frame");
  await picture.locator("rect.element").waitFor();
  assert.equal(await picture.locator("line.lane").count(), 2);
  assert.match(await picture.locator("svg").textContent(), /partial\[tid \+ stride\]/);
  assert.match(await picture.locator("svg").textContent(), /__syncthreads/);
  if (process.env.LDLS_SCREENSHOT) {
    await runCommand(page, "Notifications: Clear All Notifications", picture.locator("svg"));
    await page.keyboard.press("Control+B");
    await page.mouse.move(0, 0);
    await page.waitForTimeout(2000);
    await page.screenshot({ path: process.env.LDLS_SCREENSHOT });
  }

  // A click on an access in the picture selects it in the editor.
  const fix = page.locator(".action-widget .monaco-list-row.focused", { hasText: "Insert __syncthreads()" });
  await repeatUntil(fix, async (patience) => {
    await picture.locator("a").first().click(patience);
    await page.locator(".statusbar").getByText(/Ln 11, .*selected/).waitFor(patience);
    await page.keyboard.press("Control+Period");
  });
  await page.keyboard.press("Enter");
  await lens(page, "ldls: race-free").waitFor();
  await page.locator(".squiggly-error").waitFor({ state: "detached" });
});

test("VS Code asks for launch values, and runs with them", async (t) => {
  const page = await openInVsCode(t, path.join(projectWith("scatter.cu"), "scatter.cu"), { trusted: true });
  await page.locator(".squiggly-warning").first().waitFor();
  const line = page.locator(".view-line", { hasText: "out[index[i]]" });
  await repeatUntil(page.locator(".statusbar").getByText(/Ln 8,/), (patience) => line.click(patience));
  const prompt = page.getByPlaceholder("block=16,16");
  await runCommand(page, "ldls: Run Check with Launch Values", prompt);
  await prompt.fill("index=zeros");
  await prompt.press("Enter");
  await page.locator(".squiggly-error").first().waitFor();
});

test("VS Code shows a helper's race at each call, and ignores one of them", async (t) => {
  const page = await openInVsCode(t, path.join(dailyProject("helper"), "k.cu"), { trusted: true });
  await page.locator(".squiggly-warning").first().waitFor();
  await page.locator(".statusbar").getByText("ldls: 2 findings").waitFor();
  const ignore = page.locator(".action-widget .monaco-list-row.focused", { hasText: "Ignore this data-race for the call" });
  await repeatUntil(ignore, async (patience) => {
    await page.locator(".view-line", { hasText: "idx[threadIdx.x]" }).getByText("put").click(patience);
    await page.keyboard.press("Control+Period");
  });
  await page.keyboard.press("Enter");
  await page.locator(".statusbar").getByText("ldls: 1 finding").waitFor();
  await page.locator(".squiggly-error").first().waitFor();
});

test("VS Code checks and runs a header as its includer has it", async (t) => {
  const page = await openInVsCode(t, path.join(dailyProject("header"), "tile.cuh"), { trusted: true });
  await lens(page, "ldls: race-free").waitFor();
  await page.locator(".statusbar").getByText("ldls: 1 finding").waitFor();
  await repeatUntil(lens(page, "ldls: race, confirmed by a run"), (patience) => lens(page, "Run check").last().click(patience));
});

test("an untrusted workspace gets static diagnostics, and none of its programs is run", async (t) => {
  const folder = projectWith("reduce.cu");
  const program = path.join(folder, "program");
  writeFileSync(program, '#!/bin/sh\ntouch "$0.ran"\n', { mode: 0o755 });
  mkdirSync(path.join(folder, ".vscode"));
  writeFileSync(path.join(folder, ".vscode/settings.json"), JSON.stringify({ "ldls.path": program, "ldls.nvcc": program }));

  const page = await openInVsCode(t, path.join(folder, "reduce.cu"), { trusted: false });
  await page.locator(".statusbar").getByText("ldls: 1 finding (static only)").waitFor();
  await lens(page, "Show race").waitFor();
  assert.equal(await lens(page, "Run check").count(), 0);
  assert.ok(!existsSync(`${program}.ran`));
});
