# Shared: the layer, the bus, the key and the two tables

PmxLayer:
  Type: AWS::Serverless::LayerVersion
  Properties:
    LayerName: !Sub ${AWS::StackName}-pmx
    Description: The pmx library and its dependencies
    ContentUri: layers/pmx
    CompatibleRuntimes: [python3.13]
    CompatibleArchitectures: [arm64]
    RetentionPolicy: Retain # Users' stacks name a version, and cannot deploy or roll back without it.
  Metadata:
    BuildMethod: makefile
    BuildArchitecture: arm64
    WorkingDirectory: .

# Unbuilt, the layer above would upload as source that no function can import. This path exists only in
# a built template, so an unbuilt deployment stops here, before it changes anything. It is a layer of its
# own because `sam build --cached` cannot see changes behind a path that does not exist.
BuildGuard:
  Type: AWS::Serverless::LayerVersion
  Properties:
    LayerName: !Sub ${AWS::StackName}-build-guard
    Description: Unused. It stops a deployment that was not built
    ContentUri: NOT BUILT - run sam build first
    RetentionPolicy: Delete
  Metadata:
    BuildMethod: makefile
    ProjectRootDirectory: layers/pmx

EventBus:
  Type: AWS::Events::EventBus
  Properties:
    Name: !Ref AWS::StackName

# It has no value here, so that no deployment can overwrite the key.
PrivateKeySecret:
  Type: AWS::SecretsManager::Secret
  DeletionPolicy: RetainExceptOnCreate
  UpdateReplacePolicy: Retain
  Properties:
    Description: !Sub The RSA private key that ${AWS::StackName} signs in to the exchange with

LedgerTable:
  Type: AWS::DynamoDB::Table
  DeletionPolicy: RetainExceptOnCreate
  UpdateReplacePolicy: Retain
  Properties:
    BillingMode: PAY_PER_REQUEST
    AttributeDefinitions:
      - {AttributeName: pk, AttributeType: S}
      - {AttributeName: outstanding, AttributeType: S}
      - {AttributeName: day, AttributeType: S}
      - {AttributeName: created_at, AttributeType: "N"}
    KeySchema:
      - {AttributeName: pk, KeyType: HASH}
    GlobalSecondaryIndexes:
      - IndexName: outstanding
        KeySchema:
          - {AttributeName: outstanding, KeyType: HASH}
          - {AttributeName: created_at, KeyType: RANGE}
        Projection: {ProjectionType: ALL}
      - IndexName: by_day
        KeySchema:
          - {AttributeName: day, KeyType: HASH}
          - {AttributeName: created_at, KeyType: RANGE}
        Projection: {ProjectionType: ALL}
    StreamSpecification: {StreamViewType: NEW_IMAGE}
    PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}

CacheTable:
  Type: AWS::DynamoDB::Table
  DeletionPolicy: Delete
  UpdateReplacePolicy: Delete
  Properties:
    BillingMode: PAY_PER_REQUEST
    AttributeDefinitions:
      - {AttributeName: pk, AttributeType: S}
    KeySchema:
      - {AttributeName: pk, KeyType: HASH}
    TimeToLiveSpecification: {AttributeName: expires_at, Enabled: true}

ExchangeAccess:
  Type: AWS::IAM::ManagedPolicy
  Properties:
    Description: What a function needs to call the exchange - the key, the shared token and the rate budgets
    PolicyDocument:
      Version: "2012-10-17"
      Statement:
        - Effect: Allow
          Action: secretsmanager:GetSecretValue
          Resource: !GetAtt PrivateKeySecret.Id
        # The secret stays readable: functions still use it while the deployment that sets this is under way.
        - !If
          - HasSigningKey
          - Effect: Allow
            Action: [kms:Sign, kms:GetPublicKey]
            Resource: !Ref SigningKeyArn
          - !Ref AWS::NoValue
        - Effect: Allow
          Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:UpdateItem, dynamodb:DeleteItem]
          Resource: !GetAtt CacheTable.Arn
        # SAM grants network permissions for VpcConfig. Lambda itself needs them; our code must not have them.
        - Effect: Deny
          Action: ec2:*
          Resource: "*"
          Condition: {"Null": {lambda:SourceFunctionArn: "false"}}
