// What the tests of other programs against ldls share. scripts/test installs those programs.

import { cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

export const ROOT = path.resolve(import.meta.dirname, "../..");
export const LDLS = process.env.LDLS ?? path.join(ROOT, "target/debug/ldls");

const scratchFolders = [];
process.on("exit", () => {
  scratchFolders.forEach((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
});

export function scratchFolder() {
  scratchFolders.push(mkdtempSync(path.join(tmpdir(), "ldls-")));
  return scratchFolders.at(-1);
}

/** A new folder with a copy of each named example. */
export function projectWith(...examples) {
  const folder = path.join(scratchFolder(), "project");
  mkdirSync(folder);
  examples.forEach((name) => cpSync(path.join(ROOT, "examples", name), path.join(folder, name)));
  return folder;
}

/** A copy of a folder of tests/cases/daily. */
export function dailyProject(name) {
  const folder = path.join(scratchFolder(), "project");
  cpSync(path.join(ROOT, "tests/cases/daily", name), folder, { recursive: true });
  return folder;
}

/** The environment with a new home, in which ldls and the nvcc that set-up installed are found. */
export function isolatedEnvironment() {
  const HOME = scratchFolder();
  return {
    ...process.env,
    HOME,
    XDG_CONFIG_HOME: path.join(HOME, "config"),
    XDG_STATE_HOME: path.join(HOME, "state"),
    XDG_DATA_HOME: process.env.XDG_DATA_HOME ?? path.join(process.env.HOME, ".local/share"),
    PATH: path.dirname(LDLS) + path.delimiter + process.env.PATH,
  };
}
