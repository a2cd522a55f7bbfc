// Finds the `ldls` binary.

import * as fs from "node:fs";
import * as os from "node:os";
import * as path from "node:path";
import * as vscode from "vscode";

function isExecutable(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.X_OK);
    return fs.statSync(file).isFile();
  } catch {
    return false;
  }
}

/** Relative entries of PATH are left out, since they would reach into the workspace. */
function onPath(name: string): string[] {
  const folders = (process.env.PATH ?? "").split(path.delimiter);
  return folders.filter((folder) => path.isAbsolute(folder)).map((folder) => path.join(folder, name));
}

function expand(setting: string): string[] {
  const file = setting.replace(/^~(?=\/)/, os.homedir());
  if (path.isAbsolute(file)) {
    return [file];
  }
  if (!file.includes("/")) {
    return onPath(file);
  }
  const root = vscode.workspace.isTrusted ? vscode.workspace.workspaceFolders?.[0] : undefined;
  return root ? [path.join(root.uri.fsPath, file.replace("${workspaceFolder}", "."))] : [];
}

export function findServer(extensionPath: string): string {
  // In an untrusted workspace, VS Code withholds the workspace's own value of this setting.
  const setting = vscode.workspace.getConfiguration("ldls").get<string>("path", "");
  const cargoHome = process.env.CARGO_HOME ?? path.join(os.homedir(), ".cargo");
  const candidates = setting
    ? expand(setting)
    : [path.join(extensionPath, "bin", "ldls"), ...onPath("ldls"), path.join(cargoHome, "bin", "ldls")];
  const found = candidates.find(isExecutable);
  if (found !== undefined) {
    return found;
  }
  throw new Error(
    setting
      ? `The setting ldls.path is "${setting}", which is not a program.`
      : "ldls was not found. Install it with the project's scripts/setup, or set ldls.path.",
  );
}
