// Starts the server, and ties the commands to it.

import * as vscode from "vscode";
import { LanguageClient, type LanguageClientOptions, State } from "vscode-languageclient/node";
import { REVEAL_ACCESS, type Race } from "./picture";
import { RacePanel, SHOW_RACE } from "./racePanel";
import { RUN_CHECK, RUN_MAIN, type RunRequest, Runs, atCursor } from "./runs";
import { findServer } from "./server";
import { Status } from "./status";

const LANGUAGES = ["c", "cpp", "cuda-cpp", "cuda", "hip"];

let client: LanguageClient | undefined;

function clientOptions(log: vscode.OutputChannel, runs: Runs): LanguageClientOptions {
  return {
    documentSelector: LANGUAGES.flatMap((language) => ["file", "untitled"].map((scheme) => ({ scheme, language }))),
    outputChannel: log,
    initializationOptions: () => {
      const settings = vscode.workspace.getConfiguration("ldls");
      return {
        untrusted: !vscode.workspace.isTrusted,
        showRace: true,
        nvcc: settings.get("nvcc", ""),
        compileCommands: settings.get("compileCommands", ""),
        includeDirs: settings.get("includeDirs", []),
        defines: settings.get("defines", []),
      };
    },
    middleware: {
      // The client library registers the server's commands. From the palette they have no argument.
      executeCommand: async (command, args, next): Promise<unknown> => {
        if (command !== RUN_CHECK && command !== RUN_MAIN) {
          return (await next(command, args)) as unknown;
        }
        const request = (args[0] as RunRequest | undefined) ?? atCursor();
        if (client && request) {
          await runs.run(client, command, request);
        }
        return undefined;
      },
    },
  };
}

async function start(extensionPath: string, options: LanguageClientOptions, status: Status): Promise<void> {
  await deactivate();
  try {
    client = new LanguageClient("ldls", "ldls", { command: findServer(extensionPath), args: ["--stdio"] }, options);
    client.onDidChangeState(({ newState }) => {
      status.setState(newState === State.Running ? "running" : newState === State.Starting ? "starting" : "stopped");
    });
    await client.start();
  } catch (error) {
    status.setState("stopped");
    void vscode.window.showErrorMessage((error as Error).message, "Open Settings").then((choice) => {
      if (choice) {
        void vscode.commands.executeCommand("workbench.action.openSettings", "ldls.path");
      }
    });
  }
}

export async function activate(context: vscode.ExtensionContext): Promise<void> {
  const log = vscode.window.createOutputChannel("ldls");
  const status = new Status(LANGUAGES);
  const panel = new RacePanel();
  const runs = new Runs(status.setRuns.bind(status));
  let started = Promise.resolve();
  // One after another, so that two servers never register the same commands.
  const restart = (): Promise<void> =>
    (started = started.then(() => start(context.extensionPath, clientOptions(log, runs), status)));

  const { registerCommand } = vscode.commands;
  context.subscriptions.push(
    log,
    status,
    panel,
    registerCommand("ldls.restart", restart),
    registerCommand("ldls.showLog", () => {
      log.show();
    }),
    registerCommand("ldls.cancelRuns", runs.cancelAll.bind(runs)),
    registerCommand("ldls.runCheckWith", async () => {
      const request = atCursor();
      if (client && request) {
        await runs.promptAndRun(client, request);
      }
    }),
    registerCommand(SHOW_RACE, (race?: Race) => panel.show(race)),
    registerCommand(REVEAL_ACCESS, (index: number) => panel.revealAccess(index)),
    vscode.workspace.onDidGrantWorkspaceTrust(restart),
    vscode.workspace.onDidChangeConfiguration(async (change) => {
      if (change.affectsConfiguration("ldls") && !change.affectsConfiguration("ldls.trace")) {
        await restart();
      }
    }),
  );
  await restart();
}

export async function deactivate(): Promise<void> {
  const stopping = client;
  client = undefined;
  // A server that has crashed cannot be asked to stop.
  await stopping?.dispose().catch(() => undefined);
}
