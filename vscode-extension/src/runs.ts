// Run checks: their arguments, the prompt for launch values, and cancelling.

import * as vscode from "vscode";
import { ExecuteCommandRequest, type LanguageClient } from "vscode-languageclient/node";
import { offerNvcc } from "./nvcc";

export const RUN_CHECK = "ldls.runCheck";
export const RUN_MAIN = "ldls.runMain";

export interface RunRequest {
  uri: string;
  position: { line: number; character: number };
  launch?: string;
}

interface RunSummary {
  missingValues?: string[];
  lacksNvcc?: boolean;
}

export function atCursor(): RunRequest | undefined {
  const editor = vscode.window.activeTextEditor;
  if (!editor) {
    return undefined;
  }
  const { line, character } = editor.selection.active;
  return { uri: editor.document.uri.toString(), position: { line, character } };
}

export class Runs {
  private readonly active = new Set<vscode.CancellationTokenSource>();
  /** What was last typed at the prompt, by file. */
  private readonly launches = new Map<string, string>();

  constructor(private readonly onCountChanged: (runs: number) => void) {}

  async run(client: LanguageClient, command: string, request: RunRequest): Promise<void> {
    const cancellation = new vscode.CancellationTokenSource();
    this.onCountChanged(this.active.add(cancellation).size);
    let summary: RunSummary = {};
    try {
      const params = { command, arguments: [request] };
      summary = (await client.sendRequest(ExecuteCommandRequest.type, params, cancellation.token)) as RunSummary;
    } catch (error) {
      if (!cancellation.token.isCancellationRequested) {
        void vscode.window.showErrorMessage(`ldls: ${(error as Error).message}`);
      }
    } finally {
      this.active.delete(cancellation);
      cancellation.dispose();
      this.onCountChanged(this.active.size);
    }
    if (summary.lacksNvcc) {
      if (await offerNvcc()) {
        await this.run(client, command, request);
      }
    } else if (summary.missingValues?.length) {
      await this.promptAndRun(client, request, summary.missingValues);
    }
  }

  async promptAndRun(client: LanguageClient, request: RunRequest, missing: string[] = []): Promise<void> {
    const earlier = request.launch ?? this.launches.get(request.uri) ?? "";
    const blanks = missing.filter((name) => !` ${earlier}`.includes(` ${name}=`)).map((name) => `${name}=`);
    const value = [earlier, ...blanks].join(" ").trim();
    const firstBlank = value.search(/=( |$)/) + 1;
    const launch = await vscode.window.showInputBox({
      title: missing.length > 0 ? `The run needs ${missing.join(", ")}` : "Launch values",
      prompt: "To keep them, write them above the kernel after // ldls:",
      placeHolder: "block=16,16 grid=4,4 n=1024 idx=permutation",
      value,
      valueSelection: firstBlank > 0 ? [firstBlank, firstBlank] : undefined,
      ignoreFocusOut: true,
      validateInput: (text) => (/(^| )([^= ]+|\S*=)( |$)/.test(text) ? "Write each as NAME=VALUE" : undefined),
    });
    if (launch !== undefined) {
      this.launches.set(request.uri, launch);
      await this.run(client, RUN_CHECK, { ...request, launch });
    }
  }

  cancelAll(): void {
    for (const cancellation of this.active) {
      cancellation.cancel();
    }
  }
}
