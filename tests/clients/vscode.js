// Starts a real VS Code (code-server, in Chromium) with the packaged extension.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";
import { ROOT, isolatedEnvironment } from "./support.js";

const ENTRY = path.join(import.meta.dirname, "node_modules/code-server/out/node/entry.js");
const SETTINGS = {
  "workbench.startupEditor": "none",
  "workbench.colorTheme": "Default Dark Modern",
  "editor.minimap.enabled": false,
  "editor.stickyScroll.enabled": false,
  "files.autoSave": "off",
  "git.enabled": false,
  "chat.commandCenter.enabled": false,
  "security.workspace.trust.startupPrompt": "never",
};

async function addressOf(server) {
  for await (const line of createInterface({ input: server.stdout })) {
    const address = line.match(/listening on (http:\S+)/)?.[1];
    if (address) {
      return address;
    }
  }
  throw new Error("code-server ended before it listened");
}

/** Opens `file` in its folder, and ends VS Code when the test `t` does. */
export async function openInVsCode(t, file, { trusted }) {
  // VSCODE_CLI keeps this PATH, which a login shell's would otherwise replace.
  const env = { ...isolatedEnvironment(), EXTENSIONS_GALLERY: "{}", VSCODE_CLI: "1" };
  const data = path.join(env.HOME, "data");
  mkdirSync(path.join(data, "User"), { recursive: true });
  writeFileSync(path.join(data, "User/settings.json"), JSON.stringify(SETTINGS));
  const common = [ENTRY, "--user-data-dir", data, "--extensions-dir", path.join(env.HOME, "extensions")];
  execFileSync(process.execPath, [...common, "--install-extension", path.join(ROOT, "vscode-extension/ldls.vsix")], { env });

  const flags = "--bind-addr 127.0.0.1:0 --auth none --disable-telemetry --disable-update-check --disable-proxy".split(" ");
  const server = spawn(process.execPath, [...common, ...flags, ...(trusted ? ["--disable-workspace-trust"] : [])], {
    env,
    detached: true,
    stdio: ["ignore", "pipe", "inherit"],
  });
  const ended = once(server, "exit");
  let browser, page;
  t.after(async () => {
    // What a failed test was looking at.
    await page?.screenshot({ path: path.join(ROOT, "target/screenshots", `${t.name}.png`) }).catch(console.error);
    await browser?.close();
    process.kill(-server.pid, "SIGKILL");
    await ended;
  });
  const address = await addressOf(server);
  server.stdout.resume();

  browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
  });
  page = await browser.newPage({ viewport: { width: 1360, height: 800 } });
  page.setDefaultTimeout(60_000);
  const payload = JSON.stringify([["openFile", `vscode-remote://${new URL(address).host}${file}`]]);
  await page.goto(`${address}?${new URLSearchParams({ folder: path.dirname(file), payload })}`);
  return page;
}

/**
 * While VS Code starts up it moves the focus and redraws, which closes a menu or loses a click.
 * So `act` is repeated until `effect` shows.
 */
export async function repeatUntil(effect, act) {
  for (let attempt = 1; ; attempt++) {
    const patience = { timeout: attempt * 5000 };
    try {
      await act(patience);
      return await effect.waitFor(patience);
    } catch (error) {
      if (attempt === 6) {
        throw error;
      }
    }
  }
}

export function runCommand(page, title, effect) {
  return repeatUntil(effect, async (patience) => {
    // The palette lists the commands that were enabled when it opened.
    await page.keyboard.press("Escape");
    await page.keyboard.press("F1");
    await page.locator(".quick-input-box input").fill(`>${title}`, patience);
    await page.locator(".quick-input-list .monaco-list-row", { hasText: title }).first().click(patience);
  });
}

export function lens(page, title) {
  return page.locator(".codelens-decoration").getByText(title, { exact: true });
}

export function clickLens(page, title, effect) {
  return repeatUntil(effect, (patience) => lens(page, title).click(patience));
}

export function problem(page, text) {
  return page.locator(".markers-panel .monaco-list-row", { hasText: text }).first();
}
