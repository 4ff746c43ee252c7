// Each role's statements. They are spelt out because CDK's grants allow far more than the functions use.
import { Aws } from "aws-cdk-lib";
import { PolicyDocument, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { IParameter } from "aws-cdk-lib/aws-ssm";

import type { NightbellProps } from "./props";
import type { Storage } from "./storage";

/** Actions, the resources they are allowed on, and any conditions. With no resources it allows nothing. */
export type Allowance = readonly [
  actions: readonly string[],
  resources: readonly string[] | undefined,
  conditions?: Record<string, unknown>,
];

// On AWS the star matches nothing more. MiniStack takes SendMessageBatch for an action of its own.
const SEND_BATCHES = ["sqs:SendMessage*"];
const CONSUME = ["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"];
const READ_TABLE = ["dynamodb:GetItem", "dynamodb:Query"];
const WRITE_TABLE = ["dynamodb:PutItem", "dynamodb:DeleteItem"];
const EDIT_TABLE = [...READ_TABLE, ...WRITE_TABLE];
const ONLY_SILENCES = { "ForAllValues:StringEquals": { "dynamodb:LeadingKeys": ["silences"] } };
const EDIT_OBJECTS = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"];

export function policy(allowances: readonly Allowance[]): PolicyDocument {
  const statements = allowances.flatMap(([actions, resources, conditions]) =>
    resources?.length ? [new PolicyStatement({ actions: [...actions], resources: [...resources], conditions })] : [],
  );
  return new PolicyDocument({ statements });
}

function arnOf(secret: ISecret | IParameter): string {
  // A secret imported by name has an ARN that lacks its six random characters.
  return "parameterArn" in secret ? secret.parameterArn : (secret.secretFullArn ?? `${secret.secretArn}-??????`);
}

export function forConfig({ configSecret, configParameter, kmsKeys }: NightbellProps): Allowance[] {
  return [
    [["secretsmanager:GetSecretValue"], configSecret && [arnOf(configSecret)]],
    [["ssm:GetParameter"], configParameter && [arnOf(configParameter)]],
    [["kms:Decrypt"], kmsKeys?.map((key) => key.keyArn)],
  ];
}

const readSecrets = ({ secrets }: NightbellProps): Allowance => [
  ["secretsmanager:GetSecretValue", "ssm:GetParameter"],
  secrets?.map(arnOf),
];

const assumeRoles = ({ assumedRoles }: NightbellProps): Allowance => [
  ["sts:AssumeRole"],
  assumedRoles?.map((role) => role.roleArn),
];

const publish = ({ kmsKeys, notificationTopics }: NightbellProps): Allowance[] => [
  [["kms:Decrypt", "kms:GenerateDataKey"], kmsKeys?.map((key) => key.keyArn)],
  [["sns:Publish"], notificationTopics?.map((topic) => topic.topicArn)],
];

/** What sync needs to reach channels. */
export function forWatchdog(props: NightbellProps): Allowance[] {
  return [readSecrets(props), assumeRoles(props), ...publish(props)];
}

export function forQuerier(props: NightbellProps): Allowance[] {
  return [
    readSecrets(props),
    [["aps:QueryMetrics", "aps:GetLabels", "aps:GetSeries", "aps:GetMetricMetadata"], props.prometheusWorkspaceArns],
    [["cloudwatch:GetMetricData", "cloudwatch:ListMetrics"], props.queryCloudWatch ? ["*"] : []],
    assumeRoles(props),
  ];
}

export function forEvaluator(storage: Storage, props: NightbellProps): Allowance[] {
  return [
    [EDIT_TABLE, [storage.table.tableArn]],
    [["s3:GetObject", "s3:PutObject"], [storage.stateBucket.arnForObjects("*")]],
    [SEND_BATCHES, [storage.tickQueue.queueArn]],
    [["sqs:SendMessage"], [storage.deadLetterQueue.queueArn]],
    [CONSUME, [storage.tickQueue.queueArn]],
    ...publish(props),
    [["aps:RemoteWrite", "aps:CreateAlertManagerAlerts"], props.prometheusWorkspaceArns],
  ];
}

export function forSync(storage: Storage, scheduleGroup: string, schedulerRoleArn: string): Allowance[] {
  // MiniStack checks every schedule as if it were in the default group. The second fits only sync's names.
  const schedules = [`${scheduleGroup}/*`, `default/${"?".repeat(32)}.${"?".repeat(16)}`].map(
    (name) => `arn:${Aws.PARTITION}:scheduler:${Aws.REGION}:${Aws.ACCOUNT_ID}:schedule/${name}`,
  );
  return [
    [EDIT_TABLE, [storage.table.tableArn]],
    [["s3:ListBucket"], [storage.rulesBucket.bucketArn, storage.stateBucket.bucketArn]],
    [["s3:GetObject"], [storage.rulesBucket.arnForObjects("*")]],
    [EDIT_OBJECTS, [storage.stateBucket.arnForObjects("*")]],
    [SEND_BATCHES, [storage.tickQueue.queueArn]],
    [CONSUME, [storage.syncQueue.queueArn]],
    [["scheduler:ListSchedules"], ["*"]],
    [["scheduler:CreateSchedule", "scheduler:DeleteSchedule"], schedules],
    [["iam:PassRole"], [schedulerRoleArn]],
  ];
}

export function forApi(storage: Storage, props: NightbellProps, secret: ISecret | undefined): Allowance[] {
  const rules = [storage.rulesBucket.bucketArn, storage.rulesBucket.arnForObjects("*")];
  return [
    [READ_TABLE, [storage.table.tableArn]],
    [["s3:GetObject"], [storage.stateBucket.arnForObjects("*")]],
    [["secretsmanager:GetSecretValue"], secret && [arnOf(secret)]],
    [["s3:ListBucket", ...EDIT_OBJECTS], props.manageRules ? rules : []],
    // A silence is too small ever to go to the state bucket.
    [WRITE_TABLE, props.manageSilences ? [storage.table.tableArn] : [], ONLY_SILENCES],
  ];
}
