// Each role's statements. They are spelt out because CDK's grants allow far more than the functions use.
import { Aws } from "aws-cdk-lib";
import { PolicyDocument, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";

import type { NightbellProps } from "./props";
import type { Storage } from "./storage";

/** Actions, and the resources they are allowed on. With no resources it allows nothing. */
export type Allowance = readonly [actions: readonly string[], resources: readonly string[] | undefined];

const CONSUME = ["sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"];
const READ_TABLE = ["dynamodb:GetItem", "dynamodb:Query"];
const EDIT_OBJECTS = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject"];

export function policy(allowances: readonly Allowance[]): PolicyDocument {
  const statements = allowances.flatMap(([actions, resources]) =>
    resources?.length ? [new PolicyStatement({ actions: [...actions], resources: [...resources] })] : [],
  );
  return new PolicyDocument({ statements });
}

function readSecrets(secrets: readonly (ISecret | undefined)[] = []): Allowance {
  // A secret imported by name has an ARN that lacks its six random characters.
  const arns = secrets.flatMap((secret) => (secret ? [secret.secretFullArn ?? `${secret.secretArn}-??????`] : []));
  return [["secretsmanager:GetSecretValue"], arns];
}

export function forConfig({ configSecret, configParameter, kmsKeys }: NightbellProps): Allowance[] {
  return [
    readSecrets([configSecret]),
    [["ssm:GetParameter"], configParameter && [configParameter.parameterArn]],
    [["kms:Decrypt"], kmsKeys?.map((key) => key.keyArn)],
  ];
}

export function forEvaluator(storage: Storage, props: NightbellProps): Allowance[] {
  return [
    [[...READ_TABLE, "dynamodb:PutItem"], [storage.table.tableArn]],
    [["s3:GetObject", "s3:PutObject"], [storage.stateBucket.arnForObjects("*")]],
    [["sqs:SendMessage"], [storage.tickQueue.queueArn, storage.deadLetterQueue.queueArn]],
    [CONSUME, [storage.tickQueue.queueArn]],
    readSecrets(props.secrets),
    [["kms:Decrypt", "kms:GenerateDataKey"], props.kmsKeys?.map((key) => key.keyArn)],
    [["sns:Publish"], props.notificationTopics?.map((topic) => topic.topicArn)],
    [["aps:QueryMetrics", "aps:RemoteWrite", "aps:CreateAlertManagerAlerts"], props.prometheusWorkspaceArns],
    [["sts:AssumeRole"], props.assumedRoles?.map((role) => role.roleArn)],
  ];
}

export function forSync(storage: Storage, scheduleGroup: string, schedulerRoleArn: string): Allowance[] {
  const schedules = `arn:${Aws.PARTITION}:scheduler:${Aws.REGION}:${Aws.ACCOUNT_ID}:schedule/${scheduleGroup}/*`;
  return [
    [[...READ_TABLE, "dynamodb:PutItem", "dynamodb:DeleteItem"], [storage.table.tableArn]],
    [["s3:ListBucket"], [storage.rulesBucket.bucketArn, storage.stateBucket.bucketArn]],
    [["s3:GetObject"], [storage.rulesBucket.arnForObjects("*")]],
    [EDIT_OBJECTS, [storage.stateBucket.arnForObjects("*")]],
    [["sqs:SendMessage"], [storage.tickQueue.queueArn]],
    [CONSUME, [storage.syncQueue.queueArn]],
    [["scheduler:ListSchedules"], ["*"]],
    [["scheduler:CreateSchedule", "scheduler:DeleteSchedule"], [schedules]],
    [["iam:PassRole"], [schedulerRoleArn]],
  ];
}

export function forApi(storage: Storage, props: NightbellProps, secret: ISecret | undefined): Allowance[] {
  const rules = [storage.rulesBucket.bucketArn, storage.rulesBucket.arnForObjects("*")];
  return [
    [READ_TABLE, [storage.table.tableArn]],
    [["s3:GetObject"], [storage.stateBucket.arnForObjects("*")]],
    readSecrets([secret]),
    [["s3:ListBucket", ...EDIT_OBJECTS], props.manageRules ? rules : []],
  ];
}
