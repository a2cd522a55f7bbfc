// The status bar item: the server's state, or the findings in the active file.

import * as vscode from "vscode";

export type ServerState = "starting" | "running" | "stopped";

/** A race is marked at each of its ends, and counts once. */
function isFinding({ source, severity, data }: vscode.Diagnostic & { data?: { otherEnd?: boolean } }): boolean {
  return source === "ldls" && severity <= vscode.DiagnosticSeverity.Warning && data?.otherEnd !== true;
}

export class Status implements vscode.Disposable {
  private readonly item = vscode.window.createStatusBarItem("ldls", vscode.StatusBarAlignment.Left);
  private readonly listeners: vscode.Disposable[];
  private state: ServerState = "starting";
  private runs = 0;

  constructor(private readonly languages: readonly string[]) {
    this.item.name = "ldls";
    const update = this.update.bind(this);
    this.listeners = [
      vscode.window.onDidChangeActiveTextEditor(update),
      vscode.languages.onDidChangeDiagnostics(update),
    ];
  }

  setState(state: ServerState): void {
    this.state = state;
    void vscode.commands.executeCommand("setContext", "ldls.running", state === "running");
    this.update();
  }

  setRuns(runs: number): void {
    this.runs = runs;
    this.update();
  }

  dispose(): void {
    vscode.Disposable.from(this.item, ...this.listeners).dispose();
  }

  private update(): void {
    const document = vscode.window.activeTextEditor?.document;
    if (this.runs > 0) {
      this.show("$(sync~spin) ldls: running", "Cancel the run check", "ldls.cancelRuns");
    } else if (!document || !this.languages.includes(document.languageId)) {
      this.item.hide();
    } else if (this.state === "starting") {
      this.show("$(sync~spin) ldls", "The server is starting", "ldls.showLog");
    } else if (this.state === "stopped") {
      this.show("$(error) ldls: stopped", "Restart the server", "ldls.restart");
    } else {
      const count = vscode.languages
        .getDiagnostics(document.uri)
        .filter(isFinding).length;
      const findings = count === 0 ? "" : `: ${count} finding${count === 1 ? "" : "s"}`;
      const mode = vscode.workspace.isTrusted ? "" : " (static only)";
      this.show(`ldls${findings}${mode}`, "Show the problems", "workbench.actions.view.problems");
    }
  }

  private show(text: string, tooltip: string, command: string): void {
    Object.assign(this.item, { text, tooltip, command });
    this.item.show();
  }
}
