AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A strategy on pmx. It shows the wiring, and is no way to make money

Parameters:
  PmxStack: {Type: String, Default: pmx-preprod}
  # These two are looked up again at every deployment, which is when a new layer is taken up.
  Layer: {Type: "AWS::SSM::Parameter::Value<String>", Default: /pmx/pmx-preprod/layer-arn}
  Policy: {Type: "AWS::SSM::Parameter::Value<String>", Default: /pmx/pmx-preprod/orders-only-policy-arn}
  Symbol: {Type: String}
  Bid: {Type: String, Default: "0.01"}

Globals:
  Function:
    Runtime: python3.13
    Architectures: [arm64]
    MemorySize: 512
    Timeout: 30
    Layers: [!Ref Layer]
    Environment:
      Variables: {PMX_STACK: !Ref PmxStack, STRATEGY: !Ref AWS::StackName, SYMBOL: !Ref Symbol, BID: !Ref Bid}

Resources:
  BidFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: quoter
      Handler: app.on_schedule
      Policies: [!Ref Policy]
      Events:
        EveryFiveMinutes: {Type: Schedule, Properties: {Schedule: rate(5 minutes)}}

  ExitFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: quoter
      Handler: app.on_fill
      Policies: [!Ref Policy]
      Events:
        OurFills:
          Type: EventBridgeRule
          Properties:
            EventBusName: !Ref PmxStack
            Pattern: {source: [pmx], detail-type: [Fill Reported], detail: {requested_by: [!Ref AWS::StackName]}}
      EventInvokeConfig: # A fill whose exit could not be sent is kept, in a queue that SAM creates.
        DestinationConfig: {OnFailure: {Type: SQS}}
