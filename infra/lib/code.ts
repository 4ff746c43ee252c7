import { existsSync } from "node:fs";
import { join } from "node:path";

import { Architecture, Code } from "aws-cdk-lib/aws-lambda";

/** The three functions, built for one architecture. */
export interface FunctionCode {
  readonly architecture: Architecture;
  readonly evaluator: Code;
  readonly sync: Code;
  readonly api: Code;
}

/** The zips that `./release` leaves in `dist/`. */
export function releasedCode(folder: string, architecture: Architecture = Architecture.X86_64): FunctionCode {
  const zip = (name: string): Code => {
    const path = join(folder, `nightbell-${name}-${architecture.name}.zip`);
    if (!existsSync(path)) {
      throw new Error(`${path} does not exist: run ./release ${architecture.name}`);
    }
    return Code.fromAsset(path);
  };
  return { architecture, evaluator: zip("evaluator"), sync: zip("sync"), api: zip("api") };
}
