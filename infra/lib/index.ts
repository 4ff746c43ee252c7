export { type FunctionCode, releasedCode } from "./code";
export { Nightbell } from "./nightbell";
export type { NightbellProps } from "./props";
