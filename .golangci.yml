version: "2"

run:
  timeout: 30m

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - godox
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    misspell:
      # The docs and comments use British spelling; stored names do not.
      ignore-rules: [cancelled]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
        - name: unused-parameter
        - name: var-naming
          arguments: [[], [], [{ skip-package-name-checks: true }]]
    # Imports point one way: commands and functions, then the app and the
    # client, then the domains, then the foundations.
    depguard:
      rules:
        shared-packages-know-no-program:
          files: ["**/shared/**", "!$test"]
          deny:
            - { pkg: tidemark/cli }
            - { pkg: tidemark/functions }
            - { pkg: tidemark/infra }
            - { pkg: tidemark/localdev }
            - { pkg: tidemark/internal/testkit }
            - { pkg: tidemark/shared/database/sqlite, desc: the functions must link no SQLite engine }
        foundations-know-no-domain:
          files: ["**/shared/{database,objects,api,cleanup,catalog}/**", "!$test"]
          list-mode: lax
          allow: [tidemark/shared/api, tidemark/shared/catalog, tidemark/shared/database, tidemark/shared/objects]
          deny:
            - { pkg: tidemark/shared, desc: the foundations import only each other }
        domains-know-no-other-domain:
          files: ["**/shared/{history,drive,tasks,canvas,runs}/*.go", "!$test"]
          list-mode: lax
          allow:
            - tidemark/shared/api
            - tidemark/shared/catalog
            - tidemark/shared/cleanup
            - tidemark/shared/database$
            - tidemark/shared/objects$
            - tidemark/shared/syncplan
            - tidemark/shared/drive/internal
          deny:
            - { pkg: tidemark/shared, desc: a domain imports only the foundations }
        the-planner-does-no-io:
          files: ["**/shared/syncplan/**", "!$test"]
          deny:
            - { pkg: os }
            - { pkg: net }
            - { pkg: tidemark/shared/database }
            - { pkg: tidemark/shared/objects }

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
