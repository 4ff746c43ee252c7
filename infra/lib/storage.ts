import { Aws, Duration, RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import { PolicyStatement, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { BlockPublicAccess, Bucket, BucketEncryption, type CfnBucket } from "aws-cdk-lib/aws-s3";
import { Queue, QueueEncryption, QueuePolicy } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";

export interface Storage {
  readonly rulesBucket: Bucket;
  readonly stateBucket: Bucket;
  readonly table: Table;
  readonly tickQueue: Queue;
  readonly syncQueue: Queue;
  readonly deadLetterQueue: Queue;
}

/** The buckets and the table, which outlive the stack, and the queues, which do not. */
export function addStorage(scope: Construct): Storage {
  const removalPolicy = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;
  const bucket = { encryption: BucketEncryption.S3_MANAGED, blockPublicAccess: BlockPublicAccess.BLOCK_ALL, removalPolicy };
  const encryption = QueueEncryption.SQS_MANAGED;
  const deadLetterQueue = new Queue(scope, "DeadLetterQueue", { encryption, retentionPeriod: Duration.days(4) });
  const queue = (id: string, visibilityTimeout: Duration): Queue =>
    new Queue(scope, id, {
      encryption,
      visibilityTimeout,
      retentionPeriod: Duration.hours(1),
      deadLetterQueue: { queue: deadLetterQueue, maxReceiveCount: 3 },
    });

  const storage = {
    rulesBucket: new Bucket(scope, "RulesBucket", { ...bucket, versioned: true }),
    stateBucket: new Bucket(scope, "StateBucket", bucket),
    table: new Table(scope, "Table", {
      billingMode: BillingMode.PAY_PER_REQUEST,
      partitionKey: { name: "p", type: AttributeType.STRING },
      sortKey: { name: "n", type: AttributeType.STRING },
      timeToLiveAttribute: "e",
      pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
      removalPolicy,
    }),
    tickQueue: queue("TickQueue", Duration.minutes(3)),
    syncQueue: queue("SyncQueue", Duration.minutes(6)),
    deadLetterQueue,
  };
  announceChanges(scope, storage.rulesBucket, storage.syncQueue);
  return storage;
}

/** `addEventNotification` would deploy a fourth function, with a role that can change any bucket's notifications. */
function announceChanges(scope: Construct, bucket: Bucket, queue: Queue): void {
  const policy = new QueuePolicy(scope, "SyncQueuePolicy", { queues: [queue] });
  policy.document.addStatements(
    new PolicyStatement({
      principals: [new ServicePrincipal("s3.amazonaws.com")],
      actions: ["sqs:SendMessage"],
      resources: [queue.queueArn],
      conditions: { StringEquals: { "aws:SourceAccount": Aws.ACCOUNT_ID } },
    }),
  );
  const resource = bucket.node.defaultChild as CfnBucket;
  resource.node.addDependency(policy);
  resource.notificationConfiguration = {
    queueConfigurations: ["s3:ObjectCreated:*", "s3:ObjectRemoved:*"].map((event) => ({ event, queue: queue.queueArn })),
  };
}
