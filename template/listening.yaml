# Listening: the exchange's drop copy -> listen -> ledger

# It starts every minute. One run holds the lease for about 14 minutes, and the others leave at once.
ListenFunction:
  Type: AWS::Serverless::Function
  Properties:
    CodeUri: functions/listen
    VpcConfig: *exchange_network
    MemorySize: !Ref ListenerMemory
    Timeout: 900
    LoggingConfig: {LogGroup: !Ref FunctionLogs}
    Environment:
      Variables:
        PMX_DROP_COPY: !Ref DropCopy
        PMX_GRPC_URL: !Ref GrpcUrl
        PMX_DROP_COPY_PARTICIPANT_ID: !Ref DropCopyParticipantId
    EventInvokeConfig: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60} # The next run is the retry.
    Events:
      EveryMinute:
        Type: ScheduleV2
        Properties:
          Name: !Sub ${AWS::StackName}-listen
          ScheduleExpression: rate(1 minute)
          State: !If [Listening, ENABLED, DISABLED]
          RetryPolicy: {MaximumRetryAttempts: 2, MaximumEventAgeInSeconds: 60}
          DeadLetterConfig: {Arn: !GetAtt ScheduleDeadLetters.Arn}
    Policies:
      - !Ref ExchangeAccess
      - Statement:
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:BatchGetItem, dynamodb:PutItem, dynamodb:UpdateItem]
            Resource: !GetAtt LedgerTable.Arn
            Condition: # Whatever the stream says, it cannot lift a halt.
              ForAllValues:StringNotLike: {dynamodb:LeadingKeys: ["control#*", "halt#*"]}
          - Effect: Allow
            Action: dynamodb:Query
            Resource: !Sub ${LedgerTable.Arn}/index/outstanding
  Metadata: # gRPC is built into this function, so that no other cold start pays for it.
    BuildMethod: makefile
    WorkingDirectory: .
