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
        HistoryImport:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/history/import", PayloadFormatVersion: "2.0"}
        HistoryForget:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/history/forget", PayloadFormatVersion: "2.0"}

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
      Events:
        SyncPlan:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/sync/plan", PayloadFormatVersion: "2.0"}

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
      Events:
        DriveFind:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives", PayloadFormatVersion: "2.0"}
        DriveDelta:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/delta", PayloadFormatVersion: "2.0"}
        DriveCommit:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/commit", PayloadFormatVersion: "2.0"}
        DriveVersions:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/versions", PayloadFormatVersion: "2.0"}
        DriveChildren:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/children", PayloadFormatVersion: "2.0"}
        DriveBlocks:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/blocks", PayloadFormatVersion: "2.0"}
        DriveKeyring:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/keyring", PayloadFormatVersion: "2.0"}
        DriveUsage:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/drives/usage", PayloadFormatVersion: "2.0"}
        DriveList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/drives", PayloadFormatVersion: "2.0"}
        DriveRename:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/rename", PayloadFormatVersion: "2.0"}
        DriveDelete:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/delete", PayloadFormatVersion: "2.0"}
        DriveUndelete:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/undelete", PayloadFormatVersion: "2.0"}
        DriveKeep:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/keep", PayloadFormatVersion: "2.0"}
        DriveCheck:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/check", PayloadFormatVersion: "2.0"}
        DrivePurge:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/purge", PayloadFormatVersion: "2.0"}
        BlocksLocate:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/blocks/locate", PayloadFormatVersion: "2.0"}
        BlocksPlain:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/blocks/plain", PayloadFormatVersion: "2.0"}
        PackSign:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/packs", PayloadFormatVersion: "2.0"}
        PackCommit:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/packs/commit", PayloadFormatVersion: "2.0"}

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
      Events:
        TasksStart:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/start", PayloadFormatVersion: "2.0"}
        TasksArchive:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/archive", PayloadFormatVersion: "2.0"}
        TasksUnarchive:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/unarchive", PayloadFormatVersion: "2.0"}
        TasksAttach:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/attach", PayloadFormatVersion: "2.0"}
        TasksDetach:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/detach", PayloadFormatVersion: "2.0"}
        TasksMark:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/mark", PayloadFormatVersion: "2.0"}
        TasksFind:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/find", PayloadFormatVersion: "2.0"}
        TasksSetGoal:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/goal/set", PayloadFormatVersion: "2.0"}
        TasksUpdateGoal:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/goal/update", PayloadFormatVersion: "2.0"}
        TasksAdd:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/add", PayloadFormatVersion: "2.0"}
        TasksUpdate:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tasks/update", PayloadFormatVersion: "2.0"}
        TasksPlan:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/tasks/plan", PayloadFormatVersion: "2.0"}
        TasksEvents:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/tasks/events", PayloadFormatVersion: "2.0"}
        TasksSessions:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/tasks/sessions", PayloadFormatVersion: "2.0"}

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
      Events:
        CanvasCreate:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/canvases", PayloadFormatVersion: "2.0"}
        CanvasList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases", PayloadFormatVersion: "2.0"}
        CanvasGet:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}", PayloadFormatVersion: "2.0"}
        CanvasDelete:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/canvases/{id}", PayloadFormatVersion: "2.0"}
        CanvasShare:
          Type: HttpApi
          Properties: {Method: PUT, Path: "/v1/canvases/{id}/share", PayloadFormatVersion: "2.0"}
        CanvasUnshare:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/canvases/{id}/share", PayloadFormatVersion: "2.0"}
        LayerCreate:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/canvases/{id}/layers", PayloadFormatVersion: "2.0"}
        LayerList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}/layers", PayloadFormatVersion: "2.0"}
        LayerGet:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}/layers/{layer}", PayloadFormatVersion: "2.0"}
        LayerDelete:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/canvases/{id}/layers/{layer}", PayloadFormatVersion: "2.0"}
        TileList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}/tiles", PayloadFormatVersion: "2.0"}
        TilePut:
          Type: HttpApi
          Properties: {Method: PUT, Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", PayloadFormatVersion: "2.0"}
        TileGet:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", PayloadFormatVersion: "2.0"}
        TileDelete:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/canvases/{id}/tiles/{z}/{x}/{y}", PayloadFormatVersion: "2.0"}
        OgpPut:
          Type: HttpApi
          Properties: {Method: PUT, Path: "/v1/canvases/{id}/ogp", PayloadFormatVersion: "2.0"}
        OgpGet:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/canvases/{id}/ogp", PayloadFormatVersion: "2.0"}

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
      Events:
        RunStart:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/runs", PayloadFormatVersion: "2.0"}
        RunList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/runs", PayloadFormatVersion: "2.0"}
        RunGet:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/runs/{kind}/{id}", PayloadFormatVersion: "2.0"}
        RunFinish:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/runs/{kind}/{id}/finish", PayloadFormatVersion: "2.0"}
        ExpectationPut:
          Type: HttpApi
          Properties: {Method: PUT, Path: "/v1/expectations", PayloadFormatVersion: "2.0"}
        ExpectationList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/expectations", PayloadFormatVersion: "2.0"}
        ExpectationDelete:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/expectations", PayloadFormatVersion: "2.0"}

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
        CleanupPeriods:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/cleanup/periods", PayloadFormatVersion: "2.0"}
        CleanupPeriodsChange:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/cleanup/periods", PayloadFormatVersion: "2.0"}
        Metrics:
          Type: HttpApi
          Properties: {Method: GET, Path: "/metrics", PayloadFormatVersion: "2.0"}
        DoctorRows:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/doctor/remove-rows", PayloadFormatVersion: "2.0"}
        TokenCreate:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/tokens", PayloadFormatVersion: "2.0"}
        TokenList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/tokens", PayloadFormatVersion: "2.0"}
        TokenRevoke:
          Type: HttpApi
          Properties: {Method: DELETE, Path: "/v1/tokens/{id}", PayloadFormatVersion: "2.0"}
        OwnerList:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/owners", PayloadFormatVersion: "2.0"}
        Health:
          Type: HttpApi
          Properties: {Method: GET, Path: "/healthz", PayloadFormatVersion: "2.0"}
        Openapi:
          Type: HttpApi
          Properties: {Method: GET, Path: "/openapi.json", PayloadFormatVersion: "2.0"}
        Status:
          Type: HttpApi
          Properties: {Method: GET, Path: "/v1/status", PayloadFormatVersion: "2.0"}
        Dashboard:
          Type: HttpApi
          Properties: {Method: GET, Path: "/", PayloadFormatVersion: "2.0"}
        DashboardSignIn:
          Type: HttpApi
          Properties: {Method: POST, Path: "/sign-in", PayloadFormatVersion: "2.0"}
        DashboardSignOut:
          Type: HttpApi
          Properties: {Method: POST, Path: "/sign-out", PayloadFormatVersion: "2.0"}
        DashboardJobRun:
          Type: HttpApi
          Properties: {Method: GET, Path: "/runs/{kind}/{id}", PayloadFormatVersion: "2.0"}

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
        DriveScrub:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/drives/scrub", PayloadFormatVersion: "2.0"}
        CleanupRun:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/cleanup", PayloadFormatVersion: "2.0"}
        DoctorObjects:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/doctor/remove-objects", PayloadFormatVersion: "2.0"}
        OwnerRemove:
          Type: HttpApi
          Properties: {Method: POST, Path: "/v1/owners/remove", PayloadFormatVersion: "2.0"}
        DashboardPreview:
          Type: HttpApi
          Properties: {Method: GET, Path: "/preview", PayloadFormatVersion: "2.0"}
        DashboardRun:
          Type: HttpApi
          Properties: {Method: POST, Path: "/run", PayloadFormatVersion: "2.0"}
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
