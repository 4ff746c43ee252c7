import { Aws, Duration, RemovalPolicy } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import { type IManagedPolicy, ManagedPolicy, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import * as lambda from "aws-cdk-lib/aws-lambda";
import { LogGroup, RetentionDays } from "aws-cdk-lib/aws-logs";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import { type ISecret, Secret } from "aws-cdk-lib/aws-secretsmanager";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import { Construct } from "constructs";

import { addAlarms } from "./alarms";
import { type Allowance, forApi, forConfig, forEvaluator, forQuerier, forSync, forWatchdog, policy } from "./permissions";
import type { NightbellProps } from "./props";
import { addSchedules } from "./schedules";
import { addStorage, type Storage } from "./storage";

interface FunctionSettings {
  readonly code: lambda.Code;
  readonly seconds: number;
  readonly allowances: Allowance[];
  /** A variable with no value is left out. */
  readonly environment: Record<string, string | undefined>;
  /** Whether it calls the querier, and so needs its network and its credentials. */
  readonly queries: boolean;
}

/** Nightbell's whole stack: the same resources as template.yaml. Use one to a stack, as its metrics bear that name. */
export class Nightbell extends Construct {
  /** Upload rule files here. */
  readonly rulesBucket: IBucket;
  /** The state of every alert. */
  readonly table: ITable;
  /** The state of large groups. */
  readonly stateBucket: IBucket;
  /** The API and the web page. Under IAM, let a caller in with `grantInvokeUrl`. */
  readonly apiUrl: lambda.IFunctionUrl;
  /** The secret that opens the API, if `apiAuthentication` is `secret`. */
  readonly apiSecret?: ISecret;
  /** Subscribe to this to hear when Nightbell itself is in trouble. */
  readonly alarmTopic: ITopic;
  /** The function that calls the querier, the receiver, Alertmanager and the channels. */
  readonly evaluator: lambda.IFunction;

  private readonly storage: Storage;
  private readonly sharedPolicies: IManagedPolicy[] = [];
  private readonly querierPolicies: IManagedPolicy[] = [];

  constructor(
    scope: Construct,
    id: string,
    private readonly props: NightbellProps,
  ) {
    super(scope, id);
    if (props.configSecret && props.configParameter) {
      throw new Error("Give configSecret or configParameter, not both.");
    }
    if (props.configSecret ?? props.configParameter) {
      this.sharedPolicies.push(new ManagedPolicy(this, "ConfigPolicy", { document: policy(forConfig(props)) }));
    } else if (!props.querierUrl) {
      throw new Error("Give querierUrl, configSecret or configParameter.");
    }
    const document = policy(forQuerier(props));
    if (!document.isEmpty) {
      this.querierPolicies.push(new ManagedPolicy(this, "QuerierPolicy", { document }));
    }
    if (props.network) {
      this.querierPolicies.push(ManagedPolicy.fromAwsManagedPolicyName("service-role/AWSLambdaVPCAccessExecutionRole"));
    }
    if (props.apiAuthentication === "secret") {
      this.apiSecret = new Secret(this, "ApiSecret", {
        description: "The bearer token, or basic-authentication password, of Nightbell's API",
        generateSecretString: { passwordLength: 40, excludePunctuation: true },
      });
    }
    this.storage = addStorage(this);
    ({ rulesBucket: this.rulesBucket, stateBucket: this.stateBucket, table: this.table } = this.storage);
    this.evaluator = this.addEvaluator();
    this.apiUrl = this.addApi();
    const watched = { ...this.storage, stack: Aws.STACK_NAME, evaluator: this.evaluator, sync: this.addSync() };
    this.alarmTopic = addAlarms(this, watched, props.alarmEmail);
  }

  private addEvaluator(): lambda.Function {
    const { tickQueue, deadLetterQueue } = this.storage;
    const evaluator = this.addFunction("Evaluator", {
      code: this.props.code.evaluator,
      seconds: 120,
      allowances: forEvaluator(this.storage, this.props),
      environment: { NIGHTBELL_TICK_QUEUE: tickQueue.queueUrl },
      queries: true,
    });
    new lambda.EventInvokeConfig(this, "EvaluatorRetries", {
      function: evaluator,
      retryAttempts: 2,
      maxEventAge: Duration.minutes(10),
      onFailure: { bind: () => ({ destination: deadLetterQueue.queueArn }) },
    });
    new lambda.EventSourceMapping(this, "EvaluatorTrigger", {
      target: evaluator,
      eventSourceArn: tickQueue.queueArn,
      batchSize: 1,
      reportBatchItemFailures: true,
    });
    return evaluator;
  }

  private addSync(): lambda.Function {
    const { rulesBucket, tickQueue, syncQueue, deadLetterQueue } = this.storage;
    const { group, role } = addSchedules(this, this.storage, this.evaluator);
    const sync = this.addFunction("Sync", {
      code: this.props.code.sync,
      seconds: 300,
      queries: false,
      allowances: [...forSync(this.storage, group, role), ...forWatchdog(this.props)],
      environment: {
        NIGHTBELL_RULES: `s3://${rulesBucket.bucketName}/`,
        NIGHTBELL_TICK_QUEUE: tickQueue.queueUrl,
        NIGHTBELL_SCHEDULE_GROUP: group,
        NIGHTBELL_SCHEDULER_ROLE: role,
        NIGHTBELL_EVALUATOR: this.evaluator.functionArn,
        NIGHTBELL_DEAD_LETTERS: deadLetterQueue.queueArn,
      },
    });
    new lambda.EventSourceMapping(this, "SyncTrigger", {
      target: sync,
      eventSourceArn: syncQueue.queueArn,
      batchSize: 10,
      maxConcurrency: 2,
    });
    return sync;
  }

  private addApi(): lambda.FunctionUrl {
    const api = this.addFunction("Api", {
      code: this.props.code.api,
      seconds: 30,
      queries: true,
      allowances: forApi(this.storage, this.props, this.apiSecret),
      environment: {
        NIGHTBELL_API_AUTHENTICATION: this.apiSecret ? `secretsmanager:${this.apiSecret.secretArn}` : "iam",
        NIGHTBELL_MANAGED_RULES: this.props.manageRules ? `s3://${this.rulesBucket.bucketName}/` : undefined,
      },
    });
    const authType = this.apiSecret ? lambda.FunctionUrlAuthType.NONE : lambda.FunctionUrlAuthType.AWS_IAM;
    return new lambda.FunctionUrl(this, "ApiUrl", { function: api, authType });
  }

  private addFunction(id: string, settings: FunctionSettings): lambda.Function {
    const logGroup = new LogGroup(this, `${id}Logs`, {
      retention: this.props.logRetention ?? RetentionDays.ONE_MONTH,
      removalPolicy: RemovalPolicy.DESTROY,
    });
    const logging: Allowance = [["logs:CreateLogStream", "logs:PutLogEvents"], [logGroup.logGroupArn]];
    const variables = Object.entries({ ...this.sharedEnvironment(), ...settings.environment });
    return new lambda.Function(this, id, {
      ...(settings.queries ? this.props.network : {}),
      code: settings.code,
      runtime: lambda.Runtime.PROVIDED_AL2023,
      handler: "bootstrap",
      architecture: this.props.code.architecture,
      memorySize: this.props.memorySize ?? 512,
      timeout: Duration.seconds(settings.seconds),
      logGroup,
      environment: Object.fromEntries(variables.flatMap(([name, value]) => (value ? [[name, value]] : []))),
      role: new Role(this, `${id}Role`, {
        assumedBy: new ServicePrincipal("lambda.amazonaws.com"),
        managedPolicies: [...this.sharedPolicies, ...(settings.queries ? this.querierPolicies : [])],
        inlinePolicies: { nightbell: policy([logging, ...settings.allowances]) },
      }),
    });
  }

  private sharedEnvironment(): FunctionSettings["environment"] {
    const { configSecret, configParameter } = this.props;
    return {
      NIGHTBELL_STACK: Aws.STACK_NAME,
      NIGHTBELL_STATE: `dynamodb://${this.table.tableName}`,
      NIGHTBELL_STATE_BUCKET: this.stateBucket.bucketName,
      NIGHTBELL_QUERIER: this.props.querierUrl,
      NIGHTBELL_REMOTE_WRITE: this.props.remoteWriteUrl,
      NIGHTBELL_ALERTMANAGER: this.props.alertmanagerUrls?.join(","),
      NIGHTBELL_EXTERNAL_URL: this.props.externalUrl,
      NIGHTBELL_MANAGE_SILENCES: this.props.manageSilences ? "true" : undefined,
      NIGHTBELL_CONFIG: configSecret
        ? `secretsmanager:${configSecret.secretFullArn ?? configSecret.secretName}`
        : configParameter && `ssm:${configParameter.parameterName}`,
    };
  }
}
