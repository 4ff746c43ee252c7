AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Nightbell, a Prometheus alert generator with no process to keep alive

# infra/ has the same stack as a CDK construct, and a test that the two agree.

Parameters:
  QuerierUrl:
    Type: String
    Default: ""
    Description: Base URL of the Prometheus query API. Optional if the configuration names one.
  RemoteWriteUrl:
    Type: String
    Default: ""
    Description: Full remote-write URL, for ALERTS and recording rules.
  AlertmanagerUrls:
    Type: String
    Default: ""
    Description: Base URLs of every Alertmanager replica, separated by commas.
  AlarmEmail:
    Type: String
    Default: ""
    Description: An address to tell when Nightbell itself is in trouble.
  ExternalUrl:
    Type: String
    Default: ""
    Description: The base of the links in alerts.
  ConfigSecretArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[^:]+:secretsmanager:.+)?"
    Description: Full ARN of a Secrets Manager secret that holds the configuration file.
  ConfigParameterName:
    Type: String
    Default: ""
    AllowedPattern: "(/.+)?"
    Description: Name, with its leading slash, of an SSM parameter that holds the configuration file.
  SecretArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Secrets and SSM parameters that the configuration refers to.
  KmsKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Your own KMS keys, if they encrypt the configuration, those secrets or the notification topics.
  NotificationTopicArns:
    Type: CommaDelimitedList
    Default: ""
    Description: SNS topics that channels publish to.
  PrometheusWorkspaceArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Amazon Managed Prometheus workspaces to query, write to and send alerts to.
  QueryCloudWatch:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Whether rules may query this account's CloudWatch metrics.
  AssumedRoleArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Roles that the configuration's sigv4 settings assume.
  ApiAuthentication:
    Type: String
    Default: iam
    AllowedValues: [iam, secret]
    Description: How the API is closed. With secret, the stack generates one for bearer or basic authentication.
  ManageRules:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Whether the API's callers may change rules.
  ManageSilences:
    Type: String
    Default: "false"
    AllowedValues: ["true", "false"]
    Description: Whether the API's callers may silence alerts.
  VpcSubnetIds:
    Type: CommaDelimitedList
    Default: ""
    Description: Private subnets for the evaluator and the API, if the querier or Alertmanager is inside a VPC.
  VpcSecurityGroupIds:
    Type: CommaDelimitedList
    Default: ""
    Description: Their security groups in that VPC.
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
    Description: Must be what the functions were built for, so pass the same value to sam build.
  MemorySize:
    Type: Number
    Default: 512
    MinValue: 128
    MaxValue: 10240
    Description: Megabytes for each function.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731]

Rules:
  SomethingToQuery:
    Assertions:
      - Assert: !Or
          - !Not [!Equals [!Ref QuerierUrl, ""]]
          - !Not [!Equals [!Ref ConfigSecretArn, ""]]
          - !Not [!Equals [!Ref ConfigParameterName, ""]]
        AssertDescription: Give QuerierUrl, ConfigSecretArn or ConfigParameterName.
  OneConfiguration:
    Assertions:
      - Assert: !Or [!Equals [!Ref ConfigSecretArn, ""], !Equals [!Ref ConfigParameterName, ""]]
        AssertDescription: Give ConfigSecretArn or ConfigParameterName, not both.

Conditions:
  HasQuerier: !Not [!Equals [!Ref QuerierUrl, ""]]
  HasRemoteWrite: !Not [!Equals [!Ref RemoteWriteUrl, ""]]
  HasAlertmanagers: !Not [!Equals [!Ref AlertmanagerUrls, ""]]
  HasExternalUrl: !Not [!Equals [!Ref ExternalUrl, ""]]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  HasConfigSecret: !Not [!Equals [!Ref ConfigSecretArn, ""]]
  HasConfigParameter: !Not [!Equals [!Ref ConfigParameterName, ""]]
  HasConfig: !Or [!Condition HasConfigSecret, !Condition HasConfigParameter]
  HasSecrets: !Not [!Equals [!Join ["", !Ref SecretArns], ""]]
  HasKeys: !Not [!Equals [!Join ["", !Ref KmsKeyArns], ""]]
  HasTopics: !Not [!Equals [!Join ["", !Ref NotificationTopicArns], ""]]
  HasWorkspaces: !Not [!Equals [!Join ["", !Ref PrometheusWorkspaceArns], ""]]
  HasAssumedRoles: !Not [!Equals [!Join ["", !Ref AssumedRoleArns], ""]]
  QueriesCloudWatch: !Equals [!Ref QueryCloudWatch, "true"]
  HasQuerierPolicy: !Or
    - !Condition HasSecrets
    - !Condition HasWorkspaces
    - !Condition QueriesCloudWatch
    - !Condition HasAssumedRoles
  InVpc: !Not [!Equals [!Join ["", !Ref VpcSubnetIds], ""]]
  UsesApiSecret: !Equals [!Ref ApiAuthentication, secret]
  ManagesRules: !Equals [!Ref ManageRules, "true"]
  ManagesSilences: !Equals [!Ref ManageSilences, "true"]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]
    MemorySize: !Ref MemorySize
    Environment:
      Variables:
        NIGHTBELL_STACK: !Ref AWS::StackName
        NIGHTBELL_STATE: !Sub dynamodb://${Table}
        NIGHTBELL_STATE_BUCKET: !Ref StateBucket
        NIGHTBELL_QUERIER: !If [HasQuerier, !Ref QuerierUrl, !Ref AWS::NoValue]
        NIGHTBELL_REMOTE_WRITE: !If [HasRemoteWrite, !Ref RemoteWriteUrl, !Ref AWS::NoValue]
        NIGHTBELL_ALERTMANAGER: !If [HasAlertmanagers, !Ref AlertmanagerUrls, !Ref AWS::NoValue]
        NIGHTBELL_EXTERNAL_URL: !If [HasExternalUrl, !Ref ExternalUrl, !Ref AWS::NoValue]
        # The evaluator needs it too, to link its messages to the form.
        NIGHTBELL_MANAGE_SILENCES: !If [ManagesSilences, "true", !Ref AWS::NoValue]
        NIGHTBELL_CONFIG: !If
          - HasConfigSecret
          - !Sub secretsmanager:${ConfigSecretArn}
          - !If [HasConfigParameter, !Sub "ssm:${ConfigParameterName}", !Ref AWS::NoValue]

Resources:
  # Storage. It outlives the stack.

  RulesBucket:
    Type: AWS::S3::Bucket
    DependsOn: SyncQueuePolicy
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      VersioningConfiguration: {Status: Enabled}
      BucketEncryption:
        ServerSideEncryptionConfiguration: [{ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}}]
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      NotificationConfiguration:
        QueueConfigurations:
          - {Event: "s3:ObjectCreated:*", Queue: !GetAtt SyncQueue.Arn}
          - {Event: "s3:ObjectRemoved:*", Queue: !GetAtt SyncQueue.Arn}

  StateBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration: [{ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}}]
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}

  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions: [{AttributeName: "p", AttributeType: S}, {AttributeName: "n", AttributeType: S}]
      KeySchema: [{AttributeName: "p", KeyType: HASH}, {AttributeName: "n", KeyType: RANGE}]
      TimeToLiveSpecification: {AttributeName: "e", Enabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}

  # Queues and schedules.

  DeadLetterQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      MessageRetentionPeriod: 345600

  TickQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: 180
      MessageRetentionPeriod: 3600
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 3}

  # Everything that wakes sync goes through here, so that an upload of 500 files does not start 500 syncs at once.
  SyncQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: 360
      MessageRetentionPeriod: 3600
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeadLetterQueue.Arn, maxReceiveCount: 3}

  SyncQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref SyncQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          # Naming the bucket would be a cycle. A message is only a hint to read the bucket, so the account will do.
          - Effect: Allow
            Principal: {Service: s3.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt SyncQueue.Arn
            Condition: {StringEquals: {aws:SourceAccount: !Ref AWS::AccountId}}

  # Deleting the group deletes the schedules that sync made in it.
  ScheduleGroup:
    Type: AWS::Scheduler::ScheduleGroup

  SchedulerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: scheduler.amazonaws.com}
            Action: sts:AssumeRole
            Condition:
              StringEquals: {aws:SourceAccount: !Ref AWS::AccountId, aws:SourceArn: !GetAtt ScheduleGroup.Arn}
      Policies:
        - PolicyName: nightbell
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: lambda:InvokeFunction, Resource: !GetAtt Evaluator.Arn}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: [!GetAtt SyncQueue.Arn, !GetAtt DeadLetterQueue.Arn]}

  SyncSchedule:
    Type: AWS::Scheduler::Schedule
    Properties:
      GroupName: !Ref ScheduleGroup
      Name: sync
      ScheduleExpression: rate(1 minute)
      FlexibleTimeWindow: {Mode: "OFF"}
      Target: {Arn: !GetAtt SyncQueue.Arn, RoleArn: !GetAtt SchedulerRole.Arn, Input: '{"upkeep":false}'}

  UpkeepSchedule:
    Type: AWS::Scheduler::Schedule
    Properties:
      GroupName: !Ref ScheduleGroup
      Name: upkeep
      ScheduleExpression: rate(5 minutes)
      FlexibleTimeWindow: {Mode: "OFF"}
      Target: {Arn: !GetAtt SyncQueue.Arn, RoleArn: !GetAtt SchedulerRole.Arn, Input: '{"upkeep":true}'}

  # What all three functions need to read the configuration.

  ConfigPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasConfig
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - !If
            - HasConfigSecret
            - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref ConfigSecretArn}
            - Effect: Allow
              Action: ssm:GetParameter
              Resource: !Sub arn:${AWS::Partition}:ssm:${AWS::Region}:${AWS::AccountId}:parameter${ConfigParameterName}
          - !If [HasKeys, {Effect: Allow, Action: kms:Decrypt, Resource: !Ref KmsKeyArns}, !Ref AWS::NoValue]

  # What the evaluator and the API need to be let in by the querier.

  QuerierPolicy:
    Type: AWS::IAM::ManagedPolicy
    Condition: HasQuerierPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - !If
            - HasSecrets
            - {Effect: Allow, Action: [secretsmanager:GetSecretValue, ssm:GetParameter], Resource: !Ref SecretArns}
            - !Ref AWS::NoValue
          - !If
            - HasWorkspaces
            - Effect: Allow
              Action: [aps:QueryMetrics, aps:GetLabels, aps:GetSeries, aps:GetMetricMetadata]
              Resource: !Ref PrometheusWorkspaceArns
            - !Ref AWS::NoValue
          - !If
            - QueriesCloudWatch
            - {Effect: Allow, Action: [cloudwatch:GetMetricData, cloudwatch:ListMetrics], Resource: "*"}
            - !Ref AWS::NoValue
          - !If
            - HasAssumedRoles
            - {Effect: Allow, Action: sts:AssumeRole, Resource: !Ref AssumedRoleArns}
            - !Ref AWS::NoValue

  # The evaluator: one tick of one group.

  Evaluator:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: rust-cargolambda, BuildProperties: {Binary: nightbell-evaluator}}
    Properties:
      CodeUri: functions/evaluator
      Role: !GetAtt EvaluatorRole.Arn
      Timeout: 120
      LoggingConfig: {LogGroup: !Ref EvaluatorLogs}
      VpcConfig: !If
        - InVpc
        - {SubnetIds: !Ref VpcSubnetIds, SecurityGroupIds: !Ref VpcSecurityGroupIds}
        - !Ref AWS::NoValue
      Environment:
        Variables:
          NIGHTBELL_TICK_QUEUE: !Ref TickQueue

  EvaluatorLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  EvaluatorRetries:
    Type: AWS::Lambda::EventInvokeConfig
    Properties:
      FunctionName: !Ref Evaluator
      Qualifier: $LATEST
      MaximumRetryAttempts: 2
      MaximumEventAgeInSeconds: 600
      DestinationConfig: {OnFailure: {Destination: !GetAtt DeadLetterQueue.Arn}}

  # One tick to an invocation, so that a slow or huge group holds up no other.
  EvaluatorTrigger:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref Evaluator
      EventSourceArn: !GetAtt TickQueue.Arn
      BatchSize: 1
      FunctionResponseTypes: [ReportBatchItemFailures]

  EvaluatorRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns:
        - !If [HasConfig, !Ref ConfigPolicy, !Ref AWS::NoValue]
        - !If [HasQuerierPolicy, !Ref QuerierPolicy, !Ref AWS::NoValue]
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Ref AWS::NoValue
      Policies:
        - PolicyName: nightbell
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt EvaluatorLogs.Arn}
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:Query, dynamodb:PutItem, dynamodb:DeleteItem]
                Resource: !GetAtt Table.Arn
              - {Effect: Allow, Action: [s3:GetObject, s3:PutObject], Resource: !Sub "${StateBucket.Arn}/*"}
              - {Effect: Allow, Action: "sqs:SendMessage*", Resource: !GetAtt TickQueue.Arn}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt DeadLetterQueue.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt TickQueue.Arn
              - !If
                - HasKeys
                - {Effect: Allow, Action: [kms:Decrypt, kms:GenerateDataKey], Resource: !Ref KmsKeyArns}
                - !Ref AWS::NoValue
              - !If
                - HasTopics
                - {Effect: Allow, Action: sns:Publish, Resource: !Ref NotificationTopicArns}
                - !Ref AWS::NoValue
              - !If
                - HasWorkspaces
                - Effect: Allow
                  Action: [aps:RemoteWrite, aps:CreateAlertManagerAlerts]
                  Resource: !Ref PrometheusWorkspaceArns
                - !Ref AWS::NoValue

  # Sync: makes the table and the schedules match the bucket, and runs the watchdog.

  Sync:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: rust-cargolambda, BuildProperties: {Binary: nightbell-sync}}
    Properties:
      CodeUri: functions/sync
      Role: !GetAtt SyncRole.Arn
      Timeout: 300
      LoggingConfig: {LogGroup: !Ref SyncLogs}
      Environment:
        Variables:
          NIGHTBELL_RULES: !Sub s3://${RulesBucket}/
          NIGHTBELL_TICK_QUEUE: !Ref TickQueue
          NIGHTBELL_SCHEDULE_GROUP: !Ref ScheduleGroup
          NIGHTBELL_SCHEDULER_ROLE: !GetAtt SchedulerRole.Arn
          NIGHTBELL_EVALUATOR: !GetAtt Evaluator.Arn
          NIGHTBELL_DEAD_LETTERS: !GetAtt DeadLetterQueue.Arn

  SyncLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  SyncTrigger:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref Sync
      EventSourceArn: !GetAtt SyncQueue.Arn
      BatchSize: 10
      ScalingConfig: {MaximumConcurrency: 2}

  SyncRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns: [!If [HasConfig, !Ref ConfigPolicy, !Ref AWS::NoValue]]
      Policies:
        - PolicyName: nightbell
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt SyncLogs.Arn}
              - Effect: Allow
                Action: [dynamodb:GetItem, dynamodb:Query, dynamodb:PutItem, dynamodb:DeleteItem]
                Resource: !GetAtt Table.Arn
              - {Effect: Allow, Action: s3:ListBucket, Resource: [!GetAtt RulesBucket.Arn, !GetAtt StateBucket.Arn]}
              - {Effect: Allow, Action: s3:GetObject, Resource: !Sub "${RulesBucket.Arn}/*"}
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
                Resource: !Sub ${StateBucket.Arn}/*
              # On AWS the star matches nothing more. MiniStack takes SendMessageBatch for an action of its own.
              - {Effect: Allow, Action: "sqs:SendMessage*", Resource: !GetAtt TickQueue.Arn}
              - Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt SyncQueue.Arn
              # ListSchedules cannot be limited to a resource.
              - {Effect: Allow, Action: scheduler:ListSchedules, Resource: "*"}
              - Effect: Allow
                Action: [scheduler:CreateSchedule, scheduler:DeleteSchedule]
                Resource:
                  - !Sub arn:${AWS::Partition}:scheduler:${AWS::Region}:${AWS::AccountId}:schedule/${ScheduleGroup}/*
                  # MiniStack checks every schedule as if it were in the default group. This fits only sync's names.
                  - !Sub arn:${AWS::Partition}:scheduler:${AWS::Region}:${AWS::AccountId}:schedule/default/????????????????????????????????.????????????????
              - {Effect: Allow, Action: iam:PassRole, Resource: !GetAtt SchedulerRole.Arn}
              # The rest lets the watchdog reach channels.
              - !If
                - HasSecrets
                - {Effect: Allow, Action: [secretsmanager:GetSecretValue, ssm:GetParameter], Resource: !Ref SecretArns}
                - !Ref AWS::NoValue
              - !If
                - HasAssumedRoles
                - {Effect: Allow, Action: sts:AssumeRole, Resource: !Ref AssumedRoleArns}
                - !Ref AWS::NoValue
              - !If
                - HasKeys
                - {Effect: Allow, Action: [kms:Decrypt, kms:GenerateDataKey], Resource: !Ref KmsKeyArns}
                - !Ref AWS::NoValue
              - !If
                - HasTopics
                - {Effect: Allow, Action: sns:Publish, Resource: !Ref NotificationTopicArns}
                - !Ref AWS::NoValue

  # The API and the web page. It queries too, for the page's charts.

  Api:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: rust-cargolambda, BuildProperties: {Binary: nightbell-api-function}}
    Properties:
      CodeUri: functions/api
      Role: !GetAtt ApiRole.Arn
      Timeout: 30
      LoggingConfig: {LogGroup: !Ref ApiLogs}
      VpcConfig: !If
        - InVpc
        - {SubnetIds: !Ref VpcSubnetIds, SecurityGroupIds: !Ref VpcSecurityGroupIds}
        - !Ref AWS::NoValue
      Environment:
        Variables:
          NIGHTBELL_API_AUTHENTICATION: !If [UsesApiSecret, !Sub "secretsmanager:${ApiSecret.Id}", iam]
          NIGHTBELL_MANAGED_RULES: !If [ManagesRules, !Sub "s3://${RulesBucket}/", !Ref AWS::NoValue]

  ApiLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  ApiSecret:
    Type: AWS::SecretsManager::Secret
    Condition: UsesApiSecret
    Properties:
      Description: The bearer token, or basic-authentication password, of Nightbell's API
      GenerateSecretString: {PasswordLength: 40, ExcludePunctuation: true}

  ApiUrl:
    Type: AWS::Lambda::Url
    Properties:
      TargetFunctionArn: !GetAtt Api.Arn
      AuthType: !If [UsesApiSecret, NONE, AWS_IAM]

  # With a secret the function checks each request itself, and a URL without IAM needs both of these.
  ApiUrlPermission:
    Type: AWS::Lambda::Permission
    Condition: UsesApiSecret
    Properties:
      FunctionName: !GetAtt Api.Arn
      Action: lambda:InvokeFunctionUrl
      Principal: "*"
      FunctionUrlAuthType: NONE

  ApiInvokePermission:
    Type: AWS::Lambda::Permission
    Condition: UsesApiSecret
    Properties:
      FunctionName: !GetAtt Api.Arn
      Action: lambda:InvokeFunction
      Principal: "*"
      InvokedViaFunctionUrl: true

  ApiRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Principal: {Service: lambda.amazonaws.com}, Action: sts:AssumeRole}]
      ManagedPolicyArns:
        - !If [HasConfig, !Ref ConfigPolicy, !Ref AWS::NoValue]
        - !If [HasQuerierPolicy, !Ref QuerierPolicy, !Ref AWS::NoValue]
        - !If
          - InVpc
          - !Sub arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole
          - !Ref AWS::NoValue
      Policies:
        - PolicyName: nightbell
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt ApiLogs.Arn}
              - {Effect: Allow, Action: [dynamodb:GetItem, dynamodb:Query], Resource: !GetAtt Table.Arn}
              - {Effect: Allow, Action: s3:GetObject, Resource: !Sub "${StateBucket.Arn}/*"}
              - !If
                - UsesApiSecret
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !GetAtt ApiSecret.Id}
                - !Ref AWS::NoValue
              - !If
                - ManagesRules
                - Effect: Allow
                  Action: [s3:ListBucket, s3:GetObject, s3:PutObject, s3:DeleteObject]
                  Resource: [!GetAtt RulesBucket.Arn, !Sub "${RulesBucket.Arn}/*"]
                - !Ref AWS::NoValue
              # A silence is too small ever to go to the state bucket.
              - !If
                - ManagesSilences
                - Effect: Allow
                  Action: [dynamodb:PutItem, dynamodb:DeleteItem]
                  Resource: !GetAtt Table.Arn
                  Condition: {ForAllValues:StringEquals: {dynamodb:LeadingKeys: [silences]}}
                - !Ref AWS::NoValue

  # Alarms on Nightbell itself.

  AlarmTopic:
    Type: AWS::SNS::Topic

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties: {TopicArn: !Ref AlarmTopic, Protocol: email, Endpoint: !Ref AlarmEmail}

  OverdueGroupsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rule group is no longer being evaluated, or sync has stopped checking. Sync's log names it.
      Namespace: Nightbell
      MetricName: OverdueGroups
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: breaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  FailedRulesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Rules keep failing. The API gives each one's error.
      Namespace: Nightbell
      MetricName: FailedRules
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  UndeliveredAlertsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Alertmanager or a channel did not take some alerts. The evaluator's log says why.
      Namespace: Nightbell
      MetricName: UndeliveredAlerts
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  RejectedFilesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rule file is invalid, so its last good version is running. The API gives the error.
      Namespace: Nightbell
      MetricName: RejectedFiles
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  EvaluatorErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Ticks keep failing, timing out or running out of memory. See the evaluator's log.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref Evaluator}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  SyncErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Sync keeps failing, so changes to rules may not take effect. See its log.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref Sync}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A tick or a sync was given up. Read the dead-letter queue, then purge it.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetterQueue.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]
      OKActions: [!Ref AlarmTopic]

Outputs:
  RulesBucket:
    Description: Upload rule files here
    Value: !Ref RulesBucket
  ApiUrl:
    Description: The API and the web page
    Value: !GetAtt ApiUrl.FunctionUrl
  ApiSecretArn:
    Condition: UsesApiSecret
    Description: The secret that opens the API
    Value: !GetAtt ApiSecret.Id
  AlarmTopicArn:
    Description: Subscribe to this to hear when Nightbell itself is in trouble
    Value: !Ref AlarmTopic
  Table:
    Description: The state of every alert, kept when the stack is deleted
    Value: !Ref Table
  StateBucket:
    Description: The state of large groups, kept when the stack is deleted
    Value: !Ref StateBucket
  DeadLetterQueueUrl:
    Description: Ticks and syncs that were given up
    Value: !Ref DeadLetterQueue
