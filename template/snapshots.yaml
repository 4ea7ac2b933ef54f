# Snapshots: schedule -> snapshot_positions -> bucket

DataBucket:
  Type: AWS::S3::Bucket
  DeletionPolicy: RetainExceptOnCreate
  UpdateReplacePolicy: Retain
  Properties:
    BucketEncryption:
      ServerSideEncryptionConfiguration:
        - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
    PublicAccessBlockConfiguration:
      {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
    OwnershipControls:
      Rules: [{ObjectOwnership: BucketOwnerEnforced}]
    VersioningConfiguration: {Status: Enabled}
    LifecycleConfiguration:
      Rules:
        - Id: checkpoints
          Status: Enabled
          Prefix: work/
          ExpirationInDays: 3
          NoncurrentVersionExpiration: {NoncurrentDays: 1}
        - Id: replaced-versions
          Status: Enabled
          NoncurrentVersionExpiration: {NoncurrentDays: 365}
          AbortIncompleteMultipartUpload: {DaysAfterInitiation: 1}

DataBucketPolicy:
  Type: AWS::S3::BucketPolicy
  DeletionPolicy: RetainExceptOnCreate
  UpdateReplacePolicy: Retain
  Properties:
    Bucket: !Ref DataBucket
    PolicyDocument:
      Version: "2012-10-17"
      Statement:
        - Sid: TlsOnly
          Effect: Deny
          Principal: "*"
          Action: s3:*
          Resource: [!GetAtt DataBucket.Arn, !Sub "${DataBucket.Arn}/*"]
          Condition: {Bool: {aws:SecureTransport: "false"}}

SnapshotFunction:
  Type: AWS::Serverless::Function
  Properties:
    CodeUri: functions/snapshot_positions
    VpcConfig: *exchange_network
    Timeout: 240
    LoggingConfig: {LogGroup: !Ref FunctionLogs}
    EventInvokeConfig:
      MaximumEventAgeInSeconds: 600
      DestinationConfig:
        OnFailure: {Type: SQS, Destination: !GetAtt ScheduleDeadLetters.Arn}
    Events:
      Schedule:
        Type: ScheduleV2
        Properties:
          Name: !Sub ${AWS::StackName}-snapshot
          State: !If [Onboarded, ENABLED, DISABLED]
          ScheduleExpression: !Ref SnapshotSchedule
          ScheduleExpressionTimezone: America/New_York
          Input: '{"time": "<aws.scheduler.scheduled-time>"}'
          RetryPolicy: {MaximumRetryAttempts: 5, MaximumEventAgeInSeconds: 600}
          DeadLetterConfig: {Arn: !GetAtt ScheduleDeadLetters.Arn}
    Policies:
      - !Ref ExchangeAccess
      - Statement:
          - Effect: Allow
            Action: [s3:GetObject, s3:PutObject]
            Resource: !Sub ${DataBucket.Arn}/snapshots/*
          - Effect: Allow
            Action: s3:ListBucket # Without it, S3 answers 403 for a key that is only absent.
            Resource: !GetAtt DataBucket.Arn
          - Effect: Allow
            Action: events:PutEvents
            Resource: !GetAtt EventBus.Arn
