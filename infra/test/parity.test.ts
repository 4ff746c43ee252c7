import assert from "node:assert/strict";
import { test } from "node:test";

import { App, Stack } from "aws-cdk-lib";
import { Template } from "aws-cdk-lib/assertions";
import { SecurityGroup, Vpc } from "aws-cdk-lib/aws-ec2";
import { Role } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { Architecture, Code } from "aws-cdk-lib/aws-lambda";
import { RetentionDays } from "aws-cdk-lib/aws-logs";
import { Bucket } from "aws-cdk-lib/aws-s3";
import { Secret } from "aws-cdk-lib/aws-secretsmanager";
import { Topic } from "aws-cdk-lib/aws-sns";
import { StringParameter } from "aws-cdk-lib/aws-ssm";

import { Nightbell, type NightbellProps, releasedCode } from "../lib";
import { fromCdk, fromSam, type Resources } from "./resolve";

const arn = (service: string, resource: string) => `arn:aws:${service}:eu-west-1:111122223333:${resource}`;

function synthesize(props: (stack: Stack) => Omit<NightbellProps, "code">, architecture = Architecture.X86_64) {
  const stack = new Stack(new App(), "Test");
  const zip = Code.fromBucket(Bucket.fromBucketName(stack, "Code", "code"), "function.zip");
  new Nightbell(stack, "Nightbell", { code: { architecture, evaluator: zip, sync: zip, api: zip }, ...props(stack) });
  return fromCdk(Template.fromStack(stack).toJSON());
}

function assertSame(cdk: Resources, sam: Resources) {
  assert.deepEqual(Object.keys(cdk).sort(), Object.keys(sam).sort());
  for (const name of Object.keys(sam)) {
    assert.deepEqual({ [name]: cdk[name] }, { [name]: sam[name] });
  }
}

test("the stacks agree with only a querier", () => {
  assertSame(synthesize(() => ({ querierUrl: "https://q" })), fromSam({ QuerierUrl: "https://q" }));
});

test("the stacks agree on reading CloudWatch", () => {
  const cdk = synthesize(() => ({ querierUrl: "https://q", queryCloudWatch: true }));
  assertSame(cdk, fromSam({ QuerierUrl: "https://q", QueryCloudWatch: "true" }));
  assert.match(JSON.stringify(cdk), /cloudwatch:GetMetricData/);
});

test("the stacks agree with the configuration in a parameter", () => {
  const cdk = synthesize((stack) => ({
    configParameter: StringParameter.fromSecureStringParameterAttributes(stack, "Config", { parameterName: "/a/b" }),
    manageRules: true,
  }));
  assertSame(cdk, fromSam({ ConfigParameterName: "/a/b", ManageRules: "true" }));
});

test("the stacks agree with every other setting given", () => {
  const parameters = {
    QuerierUrl: "https://q",
    RemoteWriteUrl: "https://w",
    AlertmanagerUrls: "https://a,https://b",
    AlarmEmail: "ops@example.com",
    ExternalUrl: "https://e",
    ConfigSecretArn: arn("secretsmanager", "secret:config-AbCdEf"),
    SecretArns: arn("secretsmanager", "secret:token-AbCdEf"),
    KmsKeyArns: arn("kms", "key/k"),
    NotificationTopicArns: arn("sns", "pages"),
    PrometheusWorkspaceArns: `${arn("aps", "workspace/a")},${arn("aps", "workspace/b")}`,
    AssumedRoleArns: "arn:aws:iam::111122223333:role/reader",
    ApiAuthentication: "secret",
    ManageRules: "true",
    ManageSilences: "true",
    VpcSubnetIds: "subnet-0123abcd",
    VpcSecurityGroupIds: "sg-0123abcd",
    Architecture: "arm64",
    MemorySize: "1024",
    LogRetentionDays: "7",
  };
  const vpc = { vpcId: "vpc-1", availabilityZones: ["a"], privateSubnetIds: ["subnet-0123abcd"] };
  const props = (stack: Stack): Omit<NightbellProps, "code"> => ({
    querierUrl: parameters.QuerierUrl,
    remoteWriteUrl: parameters.RemoteWriteUrl,
    alertmanagerUrls: parameters.AlertmanagerUrls.split(","),
    alarmEmail: parameters.AlarmEmail,
    externalUrl: parameters.ExternalUrl,
    configSecret: Secret.fromSecretCompleteArn(stack, "Config", parameters.ConfigSecretArn),
    secrets: [Secret.fromSecretCompleteArn(stack, "Token", parameters.SecretArns)],
    kmsKeys: [Key.fromKeyArn(stack, "Key", parameters.KmsKeyArns)],
    notificationTopics: [Topic.fromTopicArn(stack, "Topic", parameters.NotificationTopicArns)],
    prometheusWorkspaceArns: parameters.PrometheusWorkspaceArns.split(","),
    assumedRoles: [Role.fromRoleArn(stack, "Role", parameters.AssumedRoleArns)],
    apiAuthentication: "secret",
    manageRules: true,
    manageSilences: true,
    network: {
      vpc: Vpc.fromVpcAttributes(stack, "Vpc", vpc),
      securityGroups: [SecurityGroup.fromSecurityGroupId(stack, "Group", "sg-0123abcd")],
    },
    memorySize: 1024,
    logRetention: RetentionDays.ONE_WEEK,
  });
  assertSame(synthesize(props, Architecture.ARM_64), fromSam(parameters));
});

test("only the API can write rules, and only when it manages them", () => {
  const writers = (resources: Resources) =>
    Object.keys(resources).filter((name) =>
      resources[name]?.Properties.Policies?.[0].PolicyDocument.Statement.some(
        ({ Action, Resource }: any) => /Put|Delete/.test(Action.join()) && Resource.join().includes("RulesBucket"),
      ),
    );
  assert.deepEqual(writers(fromSam({})), []);
  assert.deepEqual(writers(fromSam({ ManageRules: "true" })), ["ApiRole"]);
});

test("the API can write silences when it manages them, and nothing else", () => {
  const writes = (resources: Resources) =>
    resources.ApiRole?.Properties.Policies[0].PolicyDocument.Statement.filter(({ Action }: any) =>
      Action.some((action: string) => !/^logs:|:(Get|Query)/.test(action)),
    );
  assert.deepEqual(writes(fromSam({})), []);
  assert.deepEqual(writes(fromSam({ ManageSilences: "true" })), [
    {
      Effect: "Allow",
      Action: ["dynamodb:DeleteItem", "dynamodb:PutItem"],
      Resource: ["<Table.Arn>"],
      Condition: { "ForAllValues:StringEquals": { "dynamodb:LeadingKeys": ["silences"] } },
    },
  ]);
});

test("rules and state outlive the stack, and schedules do not", () => {
  const retained = Object.entries(fromSam({})).filter(([, { Retained }]) => Retained[0] !== "Delete");
  assert.deepEqual(retained.map(([name]) => name), ["RulesBucket", "StateBucket", "Table"]);
});

test("a construct that could not work is refused", () => {
  assert.throws(() => synthesize(() => ({})), /Give querierUrl/);
  assert.throws(() => releasedCode(__dirname, Architecture.ARM_64), /run \.\/release arm64/);
});
