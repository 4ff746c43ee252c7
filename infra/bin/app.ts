// An example app:
//   ../release && npx cdk deploy -c querier=https://prometheus.example.com -c alertmanager=https://am.example.com
import { join } from "node:path";

import { App, CfnOutput, Stack } from "aws-cdk-lib";

import { Nightbell, releasedCode } from "../lib";

const app = new App();
const setting = (name: string): string | undefined => app.node.tryGetContext(name);

const stack = new Stack(app, "Nightbell");
const nightbell = new Nightbell(stack, "Nightbell", {
  code: releasedCode(setting("release") ?? join(__dirname, "../../../dist")),
  querierUrl: setting("querier"),
  remoteWriteUrl: setting("remoteWrite"),
  alertmanagerUrls: setting("alertmanager")?.split(","),
  alarmEmail: setting("alarmEmail"),
});

new CfnOutput(stack, "RulesBucket", { value: nightbell.rulesBucket.bucketName });
new CfnOutput(stack, "ApiUrl", { value: nightbell.apiUrl.url });
new CfnOutput(stack, "AlarmTopicArn", { value: nightbell.alarmTopic.topicArn });
