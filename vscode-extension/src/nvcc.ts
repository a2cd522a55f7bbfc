// Offers to install nvcc where the server looks for it.

import { homedir } from "node:os";
import { join } from "node:path";
import * as vscode from "vscode";

const INSTALL = "Install nvcc";
const PACKAGES = ["nvidia-cuda-nvcc==13.*", "nvidia-cuda-runtime==13.*", "nvidia-cuda-cccl==13.*"];

/** Resolves to whether it is installed now. */
export async function offerNvcc(): Promise<boolean> {
  const data = process.env.XDG_DATA_HOME ?? "";
  const folder = join(data === "" ? join(homedir(), ".local", "share") : data, "ldls", "cuda");
  const question = `A run check needs nvcc, but no GPU. Install NVIDIA's packages with pip, into ${folder}?`;
  if ((await vscode.window.showInformationMessage(question, INSTALL)) !== INSTALL) {
    return false;
  }
  // In the home folder, so that no module of the workspace is taken for pip.
  const pip = new vscode.ProcessExecution("python3", ["-m", "pip", "install", "--upgrade", "--target", folder, ...PACKAGES], {
    cwd: homedir(),
  });
  const task = new vscode.Task({ type: "process" }, vscode.TaskScope.Workspace, INSTALL, "ldls", pip);
  const execution = await vscode.tasks.executeTask(task);
  return new Promise((resolve) => {
    const listener = vscode.tasks.onDidEndTaskProcess((ended) => {
      if (ended.execution === execution) {
        listener.dispose();
        resolve(ended.exitCode === 0);
      }
    });
  });
}
