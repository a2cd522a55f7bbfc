// The panel that "Show race" opens beside the editor.

import * as vscode from "vscode";
import { REVEAL_ACCESS, type Race, renderRace } from "./picture";

export const SHOW_RACE = "ldls.showRace";

/** The race that the server offers to show at the cursor. */
async function raceAtCursor(): Promise<Race | undefined> {
  const editor = vscode.window.activeTextEditor;
  if (!editor) {
    return undefined;
  }
  const actions = await vscode.commands.executeCommand<vscode.CodeAction[]>(
    "vscode.executeCodeActionProvider",
    editor.document.uri,
    editor.selection,
  );
  return actions.find((action) => action.command?.command === SHOW_RACE)?.command?.arguments?.[0] as Race | undefined;
}

export class RacePanel implements vscode.Disposable {
  private panel: vscode.WebviewPanel | undefined;
  private race: Race | undefined;
  private editorColumn: vscode.ViewColumn | undefined;

  async show(given?: Race): Promise<void> {
    const race = given ?? (await raceAtCursor());
    if (!race) {
      void vscode.window.showInformationMessage("ldls: there is no race on this line.");
      return;
    }
    this.race = race;
    this.editorColumn = vscode.window.activeTextEditor?.viewColumn;
    this.panel ??= this.createPanel();
    this.panel.title = `Race in ${race.region}`;
    this.panel.webview.html = renderRace(race);
    this.panel.reveal(undefined, true);
  }

  async revealAccess(index: number): Promise<void> {
    const location = this.race?.accesses[index]?.location;
    if (location) {
      const { start, end } = location.range;
      const selection = new vscode.Range(start.line, start.character, end.line, end.character);
      await vscode.window.showTextDocument(vscode.Uri.parse(location.uri), { selection, viewColumn: this.editorColumn });
    }
  }

  dispose(): void {
    this.panel?.dispose();
  }

  private createPanel(): vscode.WebviewPanel {
    const panel = vscode.window.createWebviewPanel(
      "ldls.race",
      "Race",
      { viewColumn: vscode.ViewColumn.Beside, preserveFocus: true },
      { enableScripts: false, enableCommandUris: [REVEAL_ACCESS], localResourceRoots: [] },
    );
    panel.onDidDispose(() => {
      this.panel = undefined;
    });
    return panel;
  }
}
