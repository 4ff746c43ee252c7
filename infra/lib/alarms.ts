import { Alarm, ComparisonOperator, Metric, TreatMissingData } from "aws-cdk-lib/aws-cloudwatch";
import { SnsAction } from "aws-cdk-lib/aws-cloudwatch-actions";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { Subscription, SubscriptionProtocol, Topic } from "aws-cdk-lib/aws-sns";
import type { IQueue } from "aws-cdk-lib/aws-sqs";
import type { Construct } from "constructs";

interface Watched {
  /** The value of the metrics' one dimension. */
  readonly stack: string;
  readonly evaluator: IFunction;
  readonly sync: IFunction;
  readonly deadLetterQueue: IQueue;
}

/** Alarms on Nightbell itself, each over five-minute periods. Returns the topic that they go to. */
export function addAlarms(scope: Construct, watched: Watched, email: string | undefined): Topic {
  const topic = new Topic(scope, "AlarmTopic");
  if (email) {
    new Subscription(scope, "AlarmSubscription", { topic, protocol: SubscriptionProtocol.EMAIL, endpoint: email });
  }
  const own = (metricName: string, statistic: string): Metric =>
    new Metric({ namespace: "Nightbell", metricName, statistic, dimensionsMap: { Stack: watched.stack } });

  const alarms: Record<string, [metric: Metric, periods: number, description: string]> = {
    OverdueGroups: [
      own("OverdueGroups", "Maximum"),
      2,
      "A rule group is no longer being evaluated, or sync has stopped checking. Sync's log names it.",
    ],
    FailedRules: [own("FailedRules", "Sum"), 2, "Rules keep failing. The API gives each one's error."],
    UndeliveredAlerts: [
      own("UndeliveredAlerts", "Sum"),
      1,
      "Alertmanager or a channel did not take some alerts. The evaluator's log says why.",
    ],
    RejectedFiles: [
      own("RejectedFiles", "Maximum"),
      1,
      "A rule file is invalid, so its last good version is running. The API gives the error.",
    ],
    EvaluatorErrors: [
      watched.evaluator.metricErrors(),
      2,
      "Ticks keep failing, timing out or running out of memory. See the evaluator's log.",
    ],
    SyncErrors: [
      watched.sync.metricErrors(),
      2,
      "Sync keeps failing, so changes to rules may not take effect. See its log.",
    ],
    DeadLetters: [
      watched.deadLetterQueue.metricApproximateNumberOfMessagesVisible(),
      1,
      "A tick or a sync was given up. Read the dead-letter queue, then purge it.",
    ],
  };
  for (const [name, [metric, evaluationPeriods, alarmDescription]] of Object.entries(alarms)) {
    const alarm = new Alarm(scope, `${name}Alarm`, {
      metric,
      evaluationPeriods,
      alarmDescription,
      comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD,
      threshold: 0,
      // Sync reports this one even when it is zero, so silence means that the schedules or sync have stopped.
      treatMissingData: name === "OverdueGroups" ? TreatMissingData.BREACHING : TreatMissingData.NOT_BREACHING,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    alarm.addOkAction(new SnsAction(topic));
  }
  return topic;
}
