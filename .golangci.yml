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
    # Outside tests, a top-level folder imports only itself and those to its left:
    #   internal < migrations < shared < wiring < cli, functions, infra < localdev
    # Within shared, the domains import only the foundations.
    depguard:
      rules:
        internal-imports-no-other-folder:
          files: ["${config-path}/internal/**", "!${config-path}/internal/testkit/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/]
          deny: &rest-of-module
            - { pkg: tidemark/, desc: imports between top-level folders point one way; see docs/architecture.md }
        migrations-import-only-internal:
          files: ["${config-path}/migrations/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/]
          deny: *rest-of-module
        shared-imports-no-wiring-or-program:
          files: ["${config-path}/shared/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/]
          deny: *rest-of-module
        wiring-imports-no-program:
          files: ["${config-path}/wiring/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/, tidemark/wiring/]
          deny: *rest-of-module
        cli-imports-no-other-program:
          files: ["${config-path}/cli/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/, tidemark/wiring/, tidemark/cli/]
          deny: *rest-of-module
        functions-import-no-other-program:
          files: ["${config-path}/functions/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/, tidemark/wiring/, tidemark/functions/]
          deny: *rest-of-module
        infra-imports-no-other-program:
          files: ["${config-path}/infra/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/, tidemark/wiring/, tidemark/infra/]
          deny: *rest-of-module
        testkit-imports-no-program:
          files: ["${config-path}/internal/testkit/**", "!$test"]
          list-mode: lax
          allow: [tidemark/internal/, tidemark/migrations, tidemark/shared/, tidemark/wiring/]
          deny: *rest-of-module
        testkit-is-for-tests-and-localdev:
          files: ["!$test", "!${config-path}/localdev/**", "!${config-path}/internal/testkit/**"]
          deny:
            - { pkg: tidemark/internal/testkit, desc: only tests and localdev may import test support }
        shared-links-no-sqlite:
          files: ["${config-path}/shared/**", "!$test"]
          deny:
            - { pkg: tidemark/shared/database/sqlite, desc: the functions must link no SQLite engine }
        foundations-know-no-domain:
          files: ["**/shared/{database,objects,api,owners,cleanup,catalog,internal}/**", "!$test"]
          list-mode: lax
          allow: [tidemark/shared/api, tidemark/shared/catalog, tidemark/shared/database, tidemark/shared/objects, tidemark/shared/owners, tidemark/shared/internal/objectutil]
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
            - tidemark/shared/owners$
            - tidemark/shared/internal/alerts$
            - tidemark/shared/syncplan
            - tidemark/shared/drive/internal
          deny:
            - { pkg: tidemark/shared, desc: a domain imports only the foundations }
        sync-stages-know-no-conductor:
          files: ["**/cli/syncer/internal/**"]
          deny:
            - { pkg: tidemark/cli/syncer$ }
        reconciling-does-no-io:
          files: ["**/cli/syncer/internal/reconcile/**", "!$test"]
          list-mode: strict
          allow:
            - errors$
            - fmt$
            - slices$
            - strings$
            - tidemark/cli/syncer/internal/disk$ # for its Stat
            - tidemark/cli/syncer/internal/fault$
            - tidemark/cli/syncer/internal/git$
            - tidemark/cli/syncer/internal/ignore$
            - tidemark/cli/syncer/internal/tree$
            - tidemark/shared/drive$
            - tidemark/shared/syncplan$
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
