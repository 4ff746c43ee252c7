// Reduces a template to plain values, so that two ways of writing the same stack compare equal.
import { readFileSync } from "node:fs";
import { join } from "node:path";

import { parse } from "yaml";

export type Resources = Record<string, { Type: string; Properties: any; Retained: string[] }>;

const INTRINSICS = ["Ref", "Condition", "GetAtt", "Sub", "If", "Join", "Equals", "Not", "Or"];

/** Evaluates parameters, conditions and functions. A reference to a resource becomes `<Name>` or `<Name.Attribute>`. */
function resolve(template: any, given: Record<string, string>, rename: (id: string) => string): Resources {
  const reference = (name: string): any => {
    const parameter = template.Parameters?.[name];
    if (parameter) {
      const value = String(given[name] ?? parameter.Default);
      return { CommaDelimitedList: value.split(","), Number: Number(value) }[parameter.Type as string] ?? value;
    }
    // A secret's Id and its Ref are both its ARN.
    return name === "AWS::NoValue" ? undefined : `<${name.replace(/^\w+/, rename).replace("Secret.Id", "Secret")}>`;
  };
  const holds = (condition: string): boolean => walk(template.Conditions[condition]);
  const functions: Record<string, (argument: any) => any> = {
    Ref: reference,
    Condition: holds,
    "Fn::GetAtt": (path) => reference([path].flat().join(".")),
    "Fn::Sub": (text) => text.replace(/\$\{(.+?)\}/g, (_: string, name: string) => reference(name)),
    "Fn::If": ([condition, yes, no]) => walk(holds(condition) ? yes : no),
    "Fn::Join": ([separator, parts]) => walk(parts).join(separator),
    "Fn::Equals": ([left, right]) => walk(left) === walk(right),
    "Fn::Not": ([condition]) => !walk(condition),
    "Fn::Or": (conditions) => conditions.some(walk),
  };
  const walk = (node: any): any => {
    if (Array.isArray(node)) {
      return node.map(walk).filter((item) => item !== undefined);
    }
    if (typeof node !== "object") {
      return node;
    }
    const [only = "", ...others] = Object.keys(node);
    if (others.length === 0 && functions[only]) {
      return functions[only](node[only]);
    }
    const entries = Object.entries(node).map(([key, value]) => [key, walk(value)]);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined && value.length !== 0));
  };

  const present = Object.entries<any>(template.Resources).filter(([, { Condition }]) => !Condition || holds(Condition));
  return Object.fromEntries(
    present.map(([id, { Type, Properties = {}, DeletionPolicy, UpdateReplacePolicy }]) => {
      const Retained = [DeletionPolicy ?? "Delete", UpdateReplacePolicy ?? "Delete"];
      return [rename(id), { Type, Properties: flattenSingles(walk(Properties)), Retained }];
    }),
  );
}

/** In a policy, a list of one action or resource means the same as that one, and order means nothing. */
function flattenSingles(properties: any): any {
  const revive = (key: string, value: any) => (["Action", "Resource"].includes(key) ? [value].flat().sort() : value);
  return JSON.parse(JSON.stringify(properties), revive);
}

export function fromSam(parameters: Record<string, string>): Resources {
  const customTags = INTRINSICS.flatMap((name) => {
    const [tag, key] = [`!${name}`, ["Ref", "Condition"].includes(name) ? name : `Fn::${name}`];
    return [
      { tag, resolve: (text: string) => ({ [key]: text }) },
      { tag, collection: "seq" as const, resolve: (items: any) => ({ [key]: items.toJSON() }) },
    ];
  });
  const template = parse(readFileSync(join(__dirname, "../../../template.yaml"), "utf8"), { customTags });
  const shared = template.Globals.Function;
  for (const resource of Object.values<any>(template.Resources)) {
    if (resource.Type === "AWS::Serverless::Function") {
      const Variables = { ...shared.Environment.Variables, ...resource.Properties.Environment.Variables };
      resource.Type = "AWS::Lambda::Function";
      resource.Properties = { ...shared, ...resource.Properties, Environment: { Variables } };
      delete resource.Properties.CodeUri;
    }
  }
  return resolve(template, parameters, (id) => id);
}

/** `template` holds one construct with the id `Nightbell`. */
export function fromCdk(template: any): Resources {
  for (const resource of Object.values<any>(template.Resources)) {
    delete resource.Properties?.Code;
    if (resource.Type === "AWS::IAM::ManagedPolicy" && resource.Properties.Path === "/") {
      delete resource.Properties.Path;
    }
  }
  const generated: Record<string, string> = {
    Apiinvokefunctionurl: "ApiUrlPermission",
    Apiinvokefunction: "ApiInvokePermission",
  };
  return resolve(template, {}, (id) => {
    const name = id.replace(/^Nightbell(\w+?)([0-9A-F]{8})?$/, "$1");
    return generated[name] ?? name;
  });
}
