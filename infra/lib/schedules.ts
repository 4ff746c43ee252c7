import { Aws } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { IFunction } from "aws-cdk-lib/aws-lambda";
import { CfnSchedule, CfnScheduleGroup } from "aws-cdk-lib/aws-scheduler";
import type { Construct } from "constructs";

import { policy } from "./permissions";
import type { Storage } from "./storage";

/** The group that sync keeps its schedules in, the role that they run as, and the two that wake sync itself. */
export function addSchedules(scope: Construct, storage: Storage, evaluator: IFunction): { group: string; role: string } {
  const group = new CfnScheduleGroup(scope, "ScheduleGroup");
  const role = new Role(scope, "SchedulerRole", {
    assumedBy: new ServicePrincipal("scheduler.amazonaws.com", {
      conditions: { StringEquals: { "aws:SourceAccount": Aws.ACCOUNT_ID, "aws:SourceArn": group.attrArn } },
    }),
    inlinePolicies: {
      nightbell: policy([
        [["lambda:InvokeFunction"], [evaluator.functionArn]],
        [["sqs:SendMessage"], [storage.syncQueue.queueArn, storage.deadLetterQueue.queueArn]],
      ]),
    },
  });
  for (const [name, rate, upkeep] of [["Sync", "1 minute", false], ["Upkeep", "5 minutes", true]] as const) {
    new CfnSchedule(scope, `${name}Schedule`, {
      groupName: group.ref,
      name: name.toLowerCase(),
      scheduleExpression: `rate(${rate})`,
      flexibleTimeWindow: { mode: "OFF" },
      target: { arn: storage.syncQueue.queueArn, roleArn: role.roleArn, input: JSON.stringify({ upkeep }) },
    });
  }
  return { group: group.ref, role: role.roleArn };
}
