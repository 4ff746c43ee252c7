import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { IRole } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { RetentionDays } from "aws-cdk-lib/aws-logs";
import type { ISecret } from "aws-cdk-lib/aws-secretsmanager";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IParameter } from "aws-cdk-lib/aws-ssm";

import type { FunctionCode } from "./code";

/** The counterparts of template.yaml's parameters. Give `querierUrl`, `configSecret` or `configParameter`. */
export interface NightbellProps {
  readonly code: FunctionCode;
  /** Base URL of the Prometheus query API. */
  readonly querierUrl?: string;
  /** Full remote-write URL, for `ALERTS` and recording rules. */
  readonly remoteWriteUrl?: string;
  /** Base URLs of every Alertmanager replica. */
  readonly alertmanagerUrls?: readonly string[];
  /** An address to tell when Nightbell itself is in trouble. */
  readonly alarmEmail?: string;
  /** The base of the links in alerts. */
  readonly externalUrl?: string;
  /** A secret that holds the configuration file. */
  readonly configSecret?: ISecret;
  /** A parameter that holds the configuration file. */
  readonly configParameter?: IParameter;
  /** Secrets and parameters that the configuration refers to. */
  readonly secrets?: readonly (ISecret | IParameter)[];
  /** Your own keys, if they encrypt the configuration, those secrets or the notification topics. */
  readonly kmsKeys?: readonly IKey[];
  /** Topics that channels publish to. */
  readonly notificationTopics?: readonly ITopic[];
  /** Amazon Managed Prometheus workspaces to query, write to and send alerts to. */
  readonly prometheusWorkspaceArns?: readonly string[];
  /** Whether rules may query this account's CloudWatch metrics. @default false */
  readonly queryCloudWatch?: boolean;
  /** Roles that the configuration's `sigv4` settings assume. */
  readonly assumedRoles?: readonly IRole[];
  /** How the API is closed. With `secret`, one is generated for bearer or basic authentication. @default "iam" */
  readonly apiAuthentication?: "iam" | "secret";
  /** Whether the API's callers may change rules. @default false */
  readonly manageRules?: boolean;
  /** Whether the API's callers may silence alerts. @default false */
  readonly manageSilences?: boolean;
  /** Where the evaluator and the API run, if the querier or Alertmanager is inside a VPC. */
  readonly network?: {
    readonly vpc: IVpc;
    readonly vpcSubnets?: SubnetSelection;
    readonly securityGroups?: ISecurityGroup[];
  };
  /** Megabytes for each function. @default 512 */
  readonly memorySize?: number;
  /** @default RetentionDays.ONE_MONTH */
  readonly logRetention?: RetentionDays;
}
