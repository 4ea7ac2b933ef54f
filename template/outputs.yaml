Outputs:
  EventBusName:
    Description: Put requests here, and subscribe to outcomes here
    Value: !Ref EventBus
  DataBucketName:
    Value: !Ref DataBucket
  AthenaDatabaseName:
    Condition: HasAthena
    Value: !Ref ReportDatabase
  PrivateKeySecretArn:
    Value: !GetAtt PrivateKeySecret.Id
  WebhookSecretArn:
    Value: !GetAtt WebhookSecret.Id
  WebhookUrl:
    Value: !Sub https://${WebhookApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/deposits
  LedgerTableName:
    Value: !Ref LedgerTable
  CacheTableName:
    Value: !Ref CacheTable
  LogGroupName:
    Value: !Ref FunctionLogs
  PlaceOrderFunctionName:
    Value: !Ref PlaceOrderFunction
  ReconcileFunctionName:
    Value: !Ref ReconcileFunction
  ListenFunctionName:
    Value: !Ref ListenFunction
  SnapshotFunctionName:
    Value: !Ref SnapshotFunction
  ExportStateMachineArn:
    Value: !Ref ExportStateMachine
  DoctorFunctionName:
    Value: !Ref DoctorFunction
  OperatorPolicyArn:
    Description: Attach this to whoever runs the pmx command
    Value: !Ref OperatorPolicy
  AlarmTopicArn:
    Description: Subscribe your pager here
    Value: !Ref AlarmTopic
