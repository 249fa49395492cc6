# Written by `make sam` from shared/catalog and localdev/sam/template.tmpl.
# It is for `sam local` beside compose.yaml. Deployments use infra/ instead.
AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Tidemark's functions, for sam local

Parameters:
  Architecture:
    Type: String
    Default: arm64
    AllowedValues: [arm64, x86_64]
    Description: What `make lambdas` built. LAMBDA_ARCH=amd64 builds x86_64.

Resources:
  Record:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/record
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
      Events:
        HistoryRecord:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/history/record", PayloadFormatVersion: "2.0"}

  Back:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/back
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
      Events:
        HistoryBack:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/history/back", PayloadFormatVersion: "2.0"}

  Cancel:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/cancel
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
      Events:
        HistoryCancel:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/history/cancel", PayloadFormatVersion: "2.0"}

  History:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/history
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
      Events:
        HistoryList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/history", PayloadFormatVersion: "2.0"}
        HistorySearch:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/history/search", PayloadFormatVersion: "2.0"}

  SyncPlan:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/sync-plan
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 1024
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
          TIDEMARK_BUCKET: tidemark
          TIDEMARK_S3_REGION: us-east-1
          AWS_ENDPOINT_URL_S3: http://s3:7070
          TIDEMARK_S3_PUBLIC_ENDPOINT: http://127.0.0.1:7070
          TIDEMARK_S3_ACCESS_KEY_ID: local-access-key
          TIDEMARK_S3_SECRET_ACCESS_KEY: local-secret-key

  Drive:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/drive
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 1024
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
          TIDEMARK_BUCKET: tidemark
          TIDEMARK_S3_REGION: us-east-1
          AWS_ENDPOINT_URL_S3: http://s3:7070
          TIDEMARK_S3_PUBLIC_ENDPOINT: http://127.0.0.1:7070
          TIDEMARK_S3_ACCESS_KEY_ID: local-access-key
          TIDEMARK_S3_SECRET_ACCESS_KEY: local-secret-key

  Tasks:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/tasks
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080

  Canvases:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/canvases
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 512
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
          TIDEMARK_BUCKET: tidemark
          TIDEMARK_S3_REGION: us-east-1
          AWS_ENDPOINT_URL_S3: http://s3:7070
          TIDEMARK_S3_PUBLIC_ENDPOINT: http://127.0.0.1:7070
          TIDEMARK_S3_ACCESS_KEY_ID: local-access-key
          TIDEMARK_S3_SECRET_ACCESS_KEY: local-secret-key

  Runs:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/runs
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080

  Admin:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/admin
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 29
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
          TIDEMARK_BUCKET: tidemark
          TIDEMARK_S3_REGION: us-east-1
          AWS_ENDPOINT_URL_S3: http://s3:7070
          TIDEMARK_S3_PUBLIC_ENDPOINT: http://127.0.0.1:7070
          TIDEMARK_S3_ACCESS_KEY_ID: local-access-key
          TIDEMARK_S3_SECRET_ACCESS_KEY: local-secret-key
      Events:
        Default:
          Type: HttpApi
          Properties: {PayloadFormatVersion: "2.0"}
        CleanupHistory:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/cleanup/history", PayloadFormatVersion: "2.0"}
        CleanupTrend:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/cleanup/trend", PayloadFormatVersion: "2.0"}
        CleanupLock:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/cleanup/lock", PayloadFormatVersion: "2.0"}
        CleanupJobs:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/cleanup/jobs", PayloadFormatVersion: "2.0"}
        Health:
          Type: HttpApi
          Properties: {Method: GET, Path: "/healthz", PayloadFormatVersion: "2.0"}
        Openapi:
          Type: HttpApi
          Properties: {Method: GET, Path: "/openapi.json", PayloadFormatVersion: "2.0"}
        Status:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/status", PayloadFormatVersion: "2.0"}

  Cleanup:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/cleanup
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 1024
      Timeout: 600
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
          TIDEMARK_BUCKET: tidemark
          TIDEMARK_S3_REGION: us-east-1
          AWS_ENDPOINT_URL_S3: http://s3:7070
          TIDEMARK_S3_PUBLIC_ENDPOINT: http://127.0.0.1:7070
          TIDEMARK_S3_ACCESS_KEY_ID: local-access-key
          TIDEMARK_S3_SECRET_ACCESS_KEY: local-secret-key
      Events:
        CleanupRun:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/cleanup", PayloadFormatVersion: "2.0"}
        Frequent:
          Type: ScheduleV2
          Properties: {ScheduleExpression: "cron(0/15 * * * ? *)", Input: '{"schedule":"frequent"}'}
        Daily:
          Type: ScheduleV2
          Properties: {ScheduleExpression: "cron(0 2 * * ? *)", Input: '{"schedule":"daily"}'}

  Migrate:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ../build/lambda/migrate
      Handler: bootstrap
      Runtime: provided.al2023
      Architectures: [{Ref: Architecture}]
      MemorySize: 256
      Timeout: 300
      Environment:
        Variables:
          TIDEMARK_STAGE: local
          TIDEMARK_DB_URL: http://sqld:8080
