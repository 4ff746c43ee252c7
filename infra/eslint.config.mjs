// For the whole repository; `npm run lint` runs it from the root.
import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

export default [
  { ignores: ["target/", "dist/", ".cache/", ".aws-sam/", "infra/dist/", "infra/cdk.out/"] },
  js.configs.recommended,
  ...typescript.configs.strict.map((config) => ({ ...config, files: ["infra/**/*.ts"] })),
  { files: ["infra/test/**/*.ts"], rules: { "@typescript-eslint/no-explicit-any": "off" } },
  { files: ["shared/api/**/*.{js,mjs}"], languageOptions: { globals: globals.browser } },
];
