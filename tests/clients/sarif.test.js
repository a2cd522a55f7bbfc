import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { test } from "node:test";
import Ajv from "ajv";
import { LDLS, projectWith } from "./support.js";

const schema = createRequire(import.meta.url)("@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json");

const cwd = projectWith("reduce.cu", "scatter.cu", "dot.c");
writeFileSync(path.join(cwd, "odd [näme].cu"), '#include "gone.h"\n');
const { stdout: sarif } = spawnSync(LDLS, ["--check", "--format", "sarif", ".", "unreadable.cu"], { cwd, encoding: "utf8" });

test("the SARIF log fits the standard's schema", () => {
  const ajv = new Ajv({ schemaId: "auto", format: "full", allErrors: true, logger: false });
  ajv.addMetaSchema(createRequire(import.meta.url)("ajv/lib/refs/json-schema-draft-04.json"));
  assert.ok(ajv.validate(schema, JSON.parse(sarif)), ajv.errorsText());

  const [run] = JSON.parse(sarif).runs;
  assert.ok(run.invocations[0].toolExecutionNotifications.some(({ level }) => level === "error"));
  assert.ok(run.results.every(({ ruleId }) => run.tool.driver.rules.some(({ id }) => id === ruleId)));
  assert.ok(run.results.some(({ fixes, relatedLocations }) => fixes?.length > 0 && relatedLocations.length >= 2));
});

test("sarif-pydantic reads the SARIF log", () => {
  const program = `import sys, sarif_pydantic
print(*(result.rule_id for result in sarif_pydantic.Sarif.model_validate_json(sys.stdin.read()).runs[0].results))`;
  const rules = execFileSync("python3", ["-c", program], { input: sarif, encoding: "utf8" });
  assert.equal(rules.trim(), "data-race data-race data-race missing-header");
});
